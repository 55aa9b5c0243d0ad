"""The machinery that scores distributions, by closed forms or by quadrature."""
