"""From the completed months to a signed release: verdicts, the standing tables, and the publication files."""
