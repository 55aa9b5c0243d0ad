"""Match the axes, labels and units of several inputs with each other."""
