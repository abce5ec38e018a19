"""What people type and save: the study file, and tables of points and results."""
