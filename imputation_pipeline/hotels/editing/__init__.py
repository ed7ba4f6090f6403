"""The edit rules, which decide what is accepted of the returns."""
