"""Times Banff's `donorimp` on a table of establishment-days. It runs in Banff's own environment.

One variable is filled, with a by-group per stratum and day, matching on each establishment's mean occupancy.
"""

import sys
import time

import banff
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

rows = pq.read_table(sys.argv[1])
gaps = rows.filter(pc.is_null(rows["nights"])).select(["ident", "cell"])
status = gaps.append_column("FIELDID", pa.repeat("nights", len(gaps))).append_column(
    "STATUS", pa.repeat("FTI", len(gaps))
)

start = time.perf_counter()
done = banff.donorimp(
    indata=rows,
    instatus=status,
    unit_id="ident",
    by="cell",
    edits="nights >= 0;",
    must_match="occupancy",
    n=1,
    min_donors=1,
    percent_donors=1,
    seed=1,
    no_by_stats=True,
    presort=False,
    prefill_by_vars=False,
    capture=None,
)
print(time.perf_counter() - start, len(done.outdonormap) / len(gaps))
