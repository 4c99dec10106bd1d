"""`sql` over a large CSV file against DuckDB alone, and the worker's memory as the file grows."""

import random
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import duckdb

from benchmarks.rig import compare, deployment, memory, seconds_to_give
from tests.support.api import Api, expect

ROWS = 1_000_000
QUERY = (
    "select region, count(*) as orders, sum(quantity) as units, round(sum(amount))::bigint as total "
    "from orders where day >= '2026-03-01' group by region order by region"
)
ALONE = "import sys, duckdb; print(duckdb.sql(sys.argv[1]).fetchall())"


def write_orders(path: Path, rows: int) -> Path:
    chance = random.Random(1)
    with path.open("w") as file:
        file.write("id,day,customer,region,amount,quantity\n")
        for id in range(1, rows + 1):
            day, region = f"2026-{chance.randint(1, 12):02}-{chance.randint(1, 28):02}", chance.choice("NESW")
            amount, quantity = chance.randint(1, 99_999) / 100, chance.randint(1, 20)
            file.write(f"{id},{day},customer {chance.randint(1, 50_000)},{region},{amount:.2f},{quantity}\n")
    return path


def upload(api: Api, path: Path) -> object:
    with path.open("rb") as content:
        return expect(201, api.post("/files", params={"name": path.name}, content=content))


def as_a_run(api: Api, recipe: str, file: object) -> object:
    run = api.post("/runs", params={"wait": 60}, json={"recipe": recipe, "input": {"orders": file}}).json()
    assert run["status"] == "completed", run
    return [tuple(row.values()) for row in run["output"]] if isinstance(run["output"], list) else run["output"]


def in_this_process(query: str) -> object:
    with duckdb.connect() as db:
        return db.execute(query).fetchall()


def as_a_script(query: str) -> object:
    return subprocess.run([sys.executable, "-c", ALONE, query], capture_output=True, text=True).stdout.strip()


def recipe_of(query: str, **more: object) -> object:
    node = {"use": "sql", "with": {"tables": {"orders": "{{ input.orders }}"}, "query": query, **more}}
    return {"inputs": {"orders": {"type": "file"}}, "nodes": {"query": node}}


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="stockpot-bench-") as folder, deployment() as stack:
        api, path = stack.api, write_orders(Path(folder) / "orders.csv", ROWS)
        api.push("sum", recipe_of(QUERY))
        api.push("copy", recipe_of("select * from orders", to="csv"))
        alone = QUERY.replace("from orders", f"from read_csv('{path}')")
        rows = in_this_process(alone)
        ours = partial(seconds_to_give, rows, partial(as_a_run, api, "sum", upload(api, path)))
        title = f"a run of `sql` over {ROWS:,} rows ({path.stat().st_size / 1e6:.0f} MB), over DuckDB alone"
        compare(f"{title} in a warm process", ours, partial(seconds_to_give, rows, partial(in_this_process, alone)))
        compare(f"{title} as a script", ours, partial(seconds_to_give, str(rows), partial(as_a_script, alone)))
        peaks = []
        for count in (ROWS, 8 * ROWS):
            file = upload(api, write_orders(path, count))
            for recipe in ("sum", "copy"):
                as_a_run(api, recipe, file)
            peaks.append(memory(stack.worker.pid))
        print(
            f"the worker's peak memory after reading and writing 8 times the rows: {peaks[1] / peaks[0]:.2f} times; "
            f"{peaks[1]:.0f} and {peaks[0]:.0f} MiB"
        )


if __name__ == "__main__":
    main()
