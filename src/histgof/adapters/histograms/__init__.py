"""From the histograms of every library to `Binned`."""
