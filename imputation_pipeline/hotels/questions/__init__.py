"""Questions put to a completed survey: totals for any cut, safe to publish if asked, and the story of one day."""
