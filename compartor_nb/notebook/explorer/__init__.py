"""The explorer: sliders, live figures, and the work that runs behind them."""
