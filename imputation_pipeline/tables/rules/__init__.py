"""Edit rules, whether a file declares them or the reported rows show them, and how records are made to obey them."""
