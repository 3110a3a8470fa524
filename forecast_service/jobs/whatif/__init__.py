"""What-if runs: from scenario files or the API's queue to stored outcomes."""
