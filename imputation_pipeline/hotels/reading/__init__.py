"""Reading the frame and the returns, from tables and from XML."""
