"""From the text of a rule file to formulas over column names. Nothing in a file is ever run as code."""
