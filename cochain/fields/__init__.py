"""From users' data to values: fields, formulas, quadrature and integration."""
