/* Compiles every routine for the instruction set that ISA, TARGET, BYTES and ROWS describe. */

#define BITS 64
#include "runtime/vector.h"
#include "runtime/elementwise.h"
#include "kernels/screen.h"
#include "kernels/tile.h"
#include "kernels/entries.h"
#include "kernels/fused.h"
#include "kernels/cached.h"
#include "kernels/strips.h"
#include "kernels/grid.h"
#include "kernels/lattice.h"
#include "kernels/batch.h"
#include "kernels/cheapest.h"
#include "solvers/dense.h"
#undef BITS
#undef real
#undef whole
#undef X86

#define BITS 32
#include "runtime/vector.h"
#include "kernels/tile.h"
#include "kernels/entries.h"
#include "kernels/fused.h"
#include "kernels/cached.h"
#include "color/palette.h"
#include "color/smoothing.h"
#include "color/table.h"
#undef BITS
#undef real
#undef whole
#undef X86

#undef ISA
#undef TARGET
#undef BYTES
#undef ROWS
