"""Speed and memory against peers, as ratios within one run. `make bench` runs them."""
