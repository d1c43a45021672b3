"""compare_report.py PEER...: the tables of scripts/compare.

A ratio is taken within each repeat, and is above 1 where ncfs is faster.
"""

import sys

from tables import TITLES, Runs, load, ratios, spread, table

peers = [peer for peer in sys.argv[1:] if peer != "buckets"]
values = load()


def speeds(peer: str, figure: str) -> Runs:
    return {repeat: 1 / value if figure == "rebuild" else value
            for repeat, value in values[peer, figure].items()}


table(["", *peers],
      [[title, *[spread(values[peer, figure].values()) for peer in peers]]
       for figure, title in TITLES.items()])
others = [peer for peer in peers
          if not peer.startswith(("ncfs:", "nodes", "writeback"))]
for ours in peers:
    if ours not in others:
        rivals = others + ["ncfs:raid6"] * (ours != "ncfs:raid6")
        table([f"{ours}, times as fast as", *rivals],
              [[title, *[spread(ratios(speeds(ours, figure),
                                       speeds(peer, figure)))
                         for peer in rivals]]
               for figure, title in TITLES.items()])
table(["stored bytes written, times ncfs:raid6's rate", ""],
      [[peer, spread(ratios(speeds(peer, "stored_write"),
                            speeds("ncfs:raid6", "stored_write")))]
       for peer in peers if peer != "ncfs:raid6"])
table(["1,000 small files read from buckets", ""],
      [["GETs", spread(values["buckets", "gets"].values())],
       ["bytes fetched for each byte",
        spread(values["buckets", "got"].values())]])
