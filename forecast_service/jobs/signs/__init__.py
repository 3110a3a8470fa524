"""Message signs: importing them, and what each run has them show."""
