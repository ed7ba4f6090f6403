"""What is made of the completed table: aggregates, the backtest and the report."""
