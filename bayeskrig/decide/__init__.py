"""From maps to judgements."""
