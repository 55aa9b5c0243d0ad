"""Tell why one forecast scores as it does. `gathering` gives the others their cases."""
