"""The bare solver's case files: reading, running and plotting them."""
