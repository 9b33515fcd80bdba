"""Ways of applying the kernel exp(−C/ε) without necessarily forming it, and the rule that picks one."""
