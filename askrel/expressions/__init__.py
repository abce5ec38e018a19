"""One grammar for formulas, conditions and placeholders."""
