"""How long things take, for the choices among kernels and solvers. A wrong figure costs time, never accuracy.

They were measured on two cores with AVX-512, and benchmarks/sweep.py checks the choices. Those for GPUs
are estimates.
"""

# Seconds, by what visits the pairs.
PAIR = {"native": 3e-10, "tiles": 1e-9, "gpu": 2e-11}
SIEVED_PAIR, ROW = 4e-11, 1.1e-6  # of the native kernel: a pair that it only looks at; a row with its sketch
RELAY_POINT = {1: 2.4e-7, 2: 6e-7, 3: 4e-6}  # or node, by the dimension; doubled, since its sketches gain less

# Seconds in one reduction of the grid kernel, with the C code; and how many times more without it.
GRID_POINT, GRID_WINDOW_NODE, GRID_PRODUCT, GRID_NODE, GRID_FAR_PAIR = 5e-8, 3.5e-11, 2.5e-11, 6e-9, 2.5e-10
GRID_SLOWDOWN = {"native": 1, "tiles": 15, "gpu": 15}
UNSKETCHED_SWEEPS = 2.5  # for each that a solve with sketches takes
GRID_SKETCH_POINT, GRID_SKETCH_LEAST = 2.5e-7, 0.03  # a reduction must take longer for a sketch to repay

# In the multiply-adds of a pass: one iteration on a sketch, and what each of its points and entries adds.
SKETCH_STEP, SKETCH_POINT, SKETCH_ENTRY = 2e7, 2000, 50

# In those of a matrix product: a step of each kind, and what each pair adds.
NEWTON_STEP, NEWTON_PAIR, PLAIN_STEP, PLAIN_PAIR = 1e8, 440, 8e6, 20

# The pairs × (dimension + 10) from which a CPU needs longer than a GPU takes to start, without and with an import.
GPU_START, GPU_IMPORT = 10**10, 5 * 10**10
