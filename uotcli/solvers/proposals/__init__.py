"""Ways of going further than the plain step, each under the safeguard of `anag`."""
