"""Points and results as CSV, in the forms that people and spreadsheets really save."""
