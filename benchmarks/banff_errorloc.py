"""Times Banff's `errorloc` on a table and a file of edits. It runs in Banff's own environment."""

import sys
import time
from pathlib import Path

import banff
import pyarrow.parquet as pq

records = pq.read_table(sys.argv[1])
start = time.perf_counter()
done = banff.errorloc(
    indata=records,
    unit_id="id",
    edits=Path(sys.argv[2]).read_text(encoding="utf-8"),
    accept_negative=True,
    time_per_obs=0.3,
    seed=1,
    no_by_stats=True,
    capture=None,
)
print(time.perf_counter() - start, len(done.outstatus))
