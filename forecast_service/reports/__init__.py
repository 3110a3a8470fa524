"""What a user reads: tables, the bulletin, plots, HTML reports and the dashboard's data."""
