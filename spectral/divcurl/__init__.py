"""The mimetic spectral least-squares method for div-curl problems, of Gerritsma and Palha."""
