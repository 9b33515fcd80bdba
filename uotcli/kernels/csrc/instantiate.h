/* Compiles every routine for the instruction set that ISA, TARGET, BYTES and ROWS describe. */

#define BITS 64
#include "vector.h"
#include "elementwise.h"
#include "screen.h"
#include "tile.h"
#include "entries.h"
#include "fused.h"
#include "cached.h"
#include "strips.h"
#include "grid.h"
#include "lattice.h"
#include "batch.h"
#include "dense.h"
#undef BITS
#undef real
#undef whole
#undef X86

#define BITS 32
#include "vector.h"
#include "tile.h"
#include "entries.h"
#include "fused.h"
#include "cached.h"
#include "table.h"
#undef BITS
#undef real
#undef whole
#undef X86

#undef ISA
#undef TARGET
#undef BYTES
#undef ROWS
