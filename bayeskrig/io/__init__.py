"""Config, tables and result files."""
