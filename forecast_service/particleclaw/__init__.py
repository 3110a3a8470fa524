"""The particleclaw network method of Farjoun and Seibold."""
