"""The command line, the standard analysis and the report."""
