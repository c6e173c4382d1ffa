"""What a slider move costs a real kernel, how soon it is checked, and what it leaves behind."""

import json

from jupyter_client.manager import start_new_kernel

from benchmarks.measure import duration, ratio, table

IN_KERNEL = """
import gc, json, statistics, time, tracemalloc
import ipywidgets, numpy as np
from compartor_nb import examples
from compartor_nb.notebook.explorer.solving import REST_SECONDS

model = examples.mutual_repression()
explorer = model.explore(50, {"k_b/k_D": (20, 2e4)})
slider, equations = explorer.sliders["k_b/k_D"], model.equations()
sweep = np.geomspace(21, 19000, 125).tolist()
sweep += sweep[::-1]

def timed(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    elapsed = time.perf_counter() - start
    time.sleep(0.01)
    return elapsed

def census():
    explorer.wait()
    gc.collect()
    count = sum(isinstance(o, ipywidgets.Widget) for o in gc.get_objects())
    return count, tracemalloc.get_traced_memory()[0]

pairs = [
    (timed(slider.set_state, {"value": v}), timed(equations.solve, 50, {"k_b/k_D": v}))
    for v in sweep
]

explorer.wait()
by_runs = examples.adder().explore()
drag = by_runs.sliders["k"].set_state
adder = statistics.median(timed(drag, {"value": k}) for k in np.geomspace(10, 40, 60).tolist())
by_runs.close()

def until_checked(value):
    slider.set_state({"value": value})
    at_rest = time.perf_counter() + REST_SECONDS
    while not explorer._solving.look.checked:
        time.sleep(0.001)
    # The kernel has drawn them once it lets go of the lock.
    with explorer._lock:
        return time.perf_counter() - at_rest

checked = statistics.median([until_checked(200 + step) for step in range(16)][1:])
tracemalloc.start()
counts = []
for _ in range(6):
    for value in sweep:
        timed(slider.set_state, {"value": value})
    counts.append(census())
print(json.dumps([*map(statistics.median, zip(*pairs)), adder, checked, counts[1], counts[-1]]))
"""


def run(_):
    manager, client = start_new_kernel()
    printed = []
    try:
        reply = client.execute_interactive(
            IN_KERNEL,
            output_hook=lambda message: printed.append(message["content"].get("text", "")),
        )
    finally:
        client.stop_channels()
        manager.shutdown_kernel()
    assert reply["content"]["status"] == "ok", reply["content"]
    move, solve, adder, checked, before, after = json.loads("".join(printed))
    growth = f"{after[0] - before[0]:+} widgets, {(after[1] - before[1]) / 1000:+.0f} kB"
    rows = [
        ("a bare Taylor solve, between moves", duration(solve), ratio(solve / move)),
        ("a slider move", duration(move), ratio(1)),
        ("a slider move for the adder, by runs", duration(adder), ratio(adder / move)),
        ("from rest to the first checked curves", duration(checked), ratio(checked / move)),
        ("left behind by 1,000 moves", growth, ""),
    ]
    table(["repression", "", "in slider moves"], rows)
