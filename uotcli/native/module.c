/* The Python face of the vector code. It is private: its callers pass arrays of the right type and size. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdlib.h>

#include "runtime/platform.h"
#include "runtime/threads.h"
#include "jobs.h"
#include "kernels/order.h"
#include "solvers/dense_pair.h"
#include "solvers/simplex.h"
#include "kernels/history.h"
#include "kernels/sketch.h"
#include "solvers/multigrid.h"
#include "solvers/settle.h"

#define JOIN(name, isa, bits) name##_##isa##_##bits
#define EXPAND(name, isa, bits) JOIN(name, isa, bits)
#define NAME(name) EXPAND(name, ISA, BITS)
#define DOUBLE(name) EXPAND(name, ISA, 64)

#define ISA portable
#define TARGET
#define BYTES 16
#define ROWS 4
#include "instantiate.h"

#ifdef __x86_64__
#define ISA avx2
#define TARGET __attribute__((target("avx2,fma")))
#define BYTES 32
#define ROWS 6
#include "instantiate.h"

#define ISA avx512
#define TARGET __attribute__((target("avx512f,avx512dq,avx2,fma")))
#define BYTES 64
#define ROWS 8
#include "instantiate.h"
#endif

/* The environment is read while the interpreter is still held, since Python may be changing it. */
#define RUN(call) { \
    const Routines *routines = chosen() ? chosen() : supported; (void)routines; \
    Py_BEGIN_ALLOW_THREADS call; Py_END_ALLOW_THREADS \
}

typedef struct {
    const char *name;
    Routine fused[2], cached[2], elementwise, grid, lattice, batch, dense, table, cheapest;  /* indexed by whether they compute in double */
    Routine palette, local_maps;
} Routines;

#define ROUTINES(isa) \
    (Routines){#isa, {fused_##isa##_32, fused_##isa##_64}, {cached_##isa##_32, cached_##isa##_64}, \
               elementwise_##isa##_64, grid_##isa##_64, lattice_##isa##_64, batch_##isa##_64, dense_##isa##_64, \
               table_##isa##_32, cheapest_##isa##_64, palette_##isa##_32, local_maps_##isa##_32}

static Routines supported[3];  /* fastest first */
static int supported_count;

/* The fastest, or those that UOT_SIMD names; NULL if it names none. Asked at every call, which C does far sooner. */
static Routines *chosen(void) {
    const char *wanted = getenv("UOT_SIMD");
    for (int i = 0; i < supported_count; i++)
        if (!wanted || !*wanted || !strcmp(wanted, supported[i].name)) return &supported[i];
    return NULL;
}

/* The argument tuple keeps each array alive for the call, so its view can be released at once. */
static int as_pointer(PyObject *array, void *out) {
    Py_buffer view;
    *(void **)out = NULL;
    if (array == Py_None) return 1;
    if (PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS) < 0) return 0;
    *(void **)out = view.buf;
    PyBuffer_Release(&view);
    return 1;
}

#define ARRAY(field) as_pointer, &job.field
#define PALETTE(side) \
    &job.side.red_count, ARRAY(side.reds), ARRAY(side.first_lines), ARRAY(side.greens), ARRAY(side.starts), \
    ARRAY(side.blues), ARRAY(side.factor), ARRAY(side.values), ARRAY(side.planes)
#define SAMPLE ARRAY(sample.starts), ARRAY(sample.counts), ARRAY(sample.columns), ARRAY(sample.shares)
#define RESPONSE &job.response.penalty, &job.response.stiffness, ARRAY(response.log_probabilities)

static PyObject *fused(PyObject *module, PyObject *args) {
    FusedJob job;
    int precise;
    if (!PyArg_ParseTuple(args, "ippii(nnnnn)dd(O&O&O&O&O&O&)(O&O&O&O&)(idO&)(O&O&O&O&)"
                          "(nO&O&O&)((O&O&O&O&)O&K)(O&O&O&O&O&O&O&)",
                          &job.parts, &precise, &job.euclidean, &job.group, &job.panel,
                          &job.dim, &job.width, &job.blocks, &job.row_count, &job.value_count, &job.scale, &job.cutoff,
                          ARRAY(origin), ARRAY(y), ARRAY(packed), ARRAY(boxes), ARRAY(order), ARRAY(values),
                          ARRAY(x), ARRAY(rows), ARRAY(h), ARRAY(peaks), RESPONSE, ARRAY(history.bounds),
                          ARRAY(history.log_sums), ARRAY(history.least_drift), ARRAY(history.most_drift),
                          &job.entries.width, ARRAY(entries.counts), ARRAY(entries.columns), ARRAY(entries.shares),
                          SAMPLE, ARRAY(rooms), &job.seed, ARRAY(log_sums), ARRAY(entropies), ARRAY(spans),
                          ARRAY(columns), ARRAY(weighted), ARRAY(visited), ARRAY(workspace)))
        return NULL;
    RUN(run_parts(routines->fused[precise], &job, job.parts, 1))
    Py_RETURN_NONE;
}

static PyObject *cached(PyObject *module, PyObject *args) {
    CachedJob job;
    int precise;
    if (!PyArg_ParseTuple(args, "ip(nn)(O&O&O&)(idO&)(O&O&O&)", &job.parts,
                          &precise, &job.row_count, &job.width, ARRAY(matrix), ARRAY(scaling), ARRAY(offsets), RESPONSE,
                          ARRAY(log_sums), ARRAY(columns), ARRAY(workspace)))
        return NULL;
    RUN(run_parts(routines->cached[precise], &job, job.parts, 1))
    Py_RETURN_NONE;
}

static PyObject *sweep_sketch(PyObject *module, PyObject *args) {
    SketchJob job;
    if (!PyArg_ParseTuple(args, "i(nn)(O&O&O&O&)O&O&(idO&)O&O&", &job.parts, &job.row_count, &job.width, SAMPLE,
                          ARRAY(scaling), ARRAY(offsets), RESPONSE, ARRAY(log_sums), ARRAY(columns)))
        return NULL;
    RUN(run_parts(sketch, &job, job.parts, 1))
    Py_RETURN_NONE;
}

static PyObject *settle_sketch(PyObject *module, PyObject *args) {
    SettleJob job;
    int fits;
    if (!PyArg_ParseTuple(args, "iid(nn)(O&O&O&O&)(O&O&O&O&)O&", &job.parts, &job.steps, &job.share, &job.row_count,
                          &job.width, SAMPLE, ARRAY(scaling), ARRAY(stepped), ARRAY(sent), ARRAY(stiffness),
                          ARRAY(answer)))
        return NULL;
    RUN(fits = settle(&job))
    return fits ? Py_BuildValue("") : PyErr_NoMemory();
}

static PyObject *elementwise(PyObject *module, PyObject *args) {
    ElementwiseJob job = {0};
    if (!PyArg_ParseTuple(args, "iinddO&(dO&)|(dO&)(dO&)", &job.parts, &job.function,
                          &job.count, &job.constant, &job.parameter, ARRAY(out), &job.factors[0], ARRAY(terms[0]),
                          &job.factors[1], ARRAY(terms[1]), &job.factors[2], ARRAY(terms[2])))
        return NULL;
    RUN(run_parts(routines->elementwise, &job, job.parts, 0))
    Py_RETURN_NONE;
}

static PyObject *grid(PyObject *module, PyObject *args) {
    GridJob job;
    if (!PyArg_ParseTuple(args, "ipn(nnn)(nnn)d(O&O&O&O&)", &job.parts,
                          &job.spread, &job.count, &job.shape[0], &job.shape[1], &job.shape[2], &job.window[0],
                          &job.window[1], &job.window[2], &job.sharpness, ARRAY(points), ARRAY(starts), ARRAY(values),
                          ARRAY(nodes)))
        return NULL;
    RUN(run_parts(routines->grid, &job, job.parts, 1))
    Py_RETURN_NONE;
}

static PyObject *lattice(PyObject *module, PyObject *args) {
    LatticeJob job;
    if (!PyArg_ParseTuple(args, "in(nO&O&O&O&O&O&O&O&O&)(nO&O&O&O&O&O&O&O&O&)", &job.parts, &job.nodes,
                          PALETTE(origin), ARRAY(origin.bands), PALETTE(destination), ARRAY(destination.bands)))
        return NULL;
    if (job.nodes > MAX_LATTICE_NODES) return PyErr_Format(PyExc_ValueError, "too many lattice nodes");
    RUN(for (job.phase = CONTRACT_PLANES; job.phase <= EXPAND_PLANES; job.phase++)
            run_parts(routines->lattice, &job, job.parts, 1))
    Py_RETURN_NONE;
}

static PyObject *batch(PyObject *module, PyObject *args) {
    BatchJob job;
    if (!PyArg_ParseTuple(args, "i(nn)(nO&O&O&O&O&O&O&O&)O&O&O&O&", &job.parts, &job.levels,
                          &job.drawn_levels, PALETTE(colors), ARRAY(drawn), ARRAY(weights), ARRAY(sums),
                          ARRAY(received)))
        return NULL;
    RUN(run_parts(routines->batch, &job, job.parts, 1))
    Py_RETURN_NONE;
}

static PyObject *dense(PyObject *module, PyObject *args) {
    DenseJob job;
    if (!PyArg_ParseTuple(args, "i(nnn)(id)(id)ddi(O&O&O&O&)(O&O&O&O&O&)", &job.parts, &job.count, &job.n, &job.m,
                          &job.penalties[0], &job.rhos[0], &job.penalties[1], &job.rhos[1], &job.eps, &job.tol,
                          &job.budget, ARRAY(costs), ARRAY(a), ARRAY(b), ARRAY(stages), ARRAY(f), ARRAY(g), ARRAY(plan),
                          ARRAY(iterations), ARRAY(workspace)))
        return NULL;
    RUN(run_parts(routines->dense, &job, job.parts, 1))
    Py_RETURN_NONE;
}

static PyObject *dense_workspace_size(PyObject *module, PyObject *args) {
    Py_ssize_t n, m;
    return PyArg_ParseTuple(args, "nn", &n, &m) ? PyLong_FromSsize_t(dense_workspace(n, m)) : NULL;
}

static PyObject *cheapest(PyObject *module, PyObject *args) {
    CheapestJob job;
    if (!PyArg_ParseTuple(args, "ip(nnnn)(O&O&O&O&O&)(O&O&)", &job.parts, &job.euclidean, &job.dim, &job.blocks,
                          &job.row_count, &job.count, ARRAY(x), ARRAY(y), ARRAY(g), ARRAY(boxes), ARRAY(peaks),
                          ARRAY(values), ARRAY(columns)))
        return NULL;
    RUN(run_parts(routines->cheapest, &job, job.parts, 0))
    Py_RETURN_NONE;
}

static PyObject *simplex(PyObject *module, PyObject *args) {
    SimplexJob job;
    Py_ssize_t arc;
    if (!PyArg_ParseTuple(args, "nnndn(O&O&O&)(O&O&O&O&)", &job.sources, &job.arc_count, &job.run, &job.least_gain,
                          &arc, ARRAY(tails), ARRAY(heads), ARRAY(arc_costs), ARRAY(links), ARRAY(flows), ARRAY(costs),
                          ARRAY(potentials)))
        return NULL;
    RUN(arc = improve_tree(&job, arc))
    return PyLong_FromSsize_t(arc);
}

static int as_channel(PyObject *array, void *out) {
    Py_buffer view;
    if (PyObject_GetBuffer(array, &view, PyBUF_STRIDES) < 0) return 0;
    *(Channel *)out = (Channel){view.buf, view.strides[0], view.shape[1] > 1 ? view.strides[1] / view.itemsize : 1};
    PyBuffer_Release(&view);
    return 1;
}

#define CHANNELS(side) as_channel, &job.side[0], as_channel, &job.side[1], as_channel, &job.side[2]

static PyObject *table(PyObject *module, PyObject *args) {
    TableJob job;
    if (!PyArg_ParseTuple(args, "iii(pp)(nn)(ff)O&O&O&(O&O&O&)(O&O&O&)", &job.parts, &job.size, &job.bytes,
                          &job.halves_height, &job.halves_width, &job.height, &job.width, &job.low, &job.high,
                          ARRAY(entries), ARRAY(decode), ARRAY(encode), CHANNELS(in), CHANNELS(out)))
        return NULL;
    RUN(run_parts(routines->table, &job, job.parts, 0))
    Py_RETURN_NONE;
}

static PyObject *palette(PyObject *module, PyObject *args) {
    ptrdiff_t found;
    PaletteJob job = {.found = &found};
    if (!PyArg_ParseTuple(args, "nO&O&(O&O&)O&O&", &job.count, ARRAY(pixels), ARRAY(weights), ARRAY(seen), ARRAY(before),
                          ARRAY(codes), ARRAY(totals)))
        return NULL;
    RUN(routines->palette(&job, 0))
    return PyLong_FromSsize_t(found);
}

#define RAMP(axis) &job.axis.count, ARRAY(axis.below), ARRAY(axis.above), ARRAY(axis.fraction)

static PyObject *local_maps(PyObject *module, PyObject *args) {
    LocalMapsJob job;
    if (!PyArg_ParseTuple(args, "nO&(nO&O&O&)(nO&O&O&)O&O&", &job.cells, ARRAY(maps), RAMP(rows), RAMP(columns),
                          ARRAY(old), ARRAY(new)))
        return NULL;
    RUN(routines->local_maps(&job, 0))
    Py_RETURN_NONE;
}

static PyObject *sort_spatially(PyObject *module, PyObject *args) {
    const double *points;
    int64_t *order;
    Py_ssize_t count, dim;
    int threads;
    if (!PyArg_ParseTuple(args, "iO&(nn)O&", &threads, as_pointer, &points, &count, &dim, as_pointer, &order)) return NULL;
    double *room = dim > 3 ? malloc((count + 3 * dim) * sizeof(double)) : NULL;
    if (dim > 3 && !room) return PyErr_NoMemory();
    const Halves whole = {points, dim, room ? 1 : threads, room, {order}, {count}};
    RUN(order_half(&whole, 0))
    free(room);
    Py_RETURN_NONE;
}

static PyObject *workspace_size(PyObject *module, PyObject *args) {
    Py_ssize_t dim, blocks, panel, real_size;
    int selecting;
    if (!PyArg_ParseTuple(args, "nnnnp", &dim, &blocks, &panel, &real_size, &selecting)) return NULL;
    return PyLong_FromSize_t(carve(NULL, dim, blocks, panel, real_size, selecting).size);
}

static PyObject *instruction_sets(PyObject *module, PyObject *unused) {
    PyObject *names = PyTuple_New(supported_count);
    for (int i = 0; names && i < supported_count; i++)
        PyTuple_SetItem(names, i, PyUnicode_FromString(supported[i].name));
    return names;
}

static PyObject *instruction_set(PyObject *module, PyObject *unused) {
    return Py_BuildValue("z", chosen() ? chosen()->name : NULL);
}

static PyMethodDef methods[] = {
    {"fused", fused, METH_VARARGS, NULL},
    {"cached", cached, METH_VARARGS, NULL},
    {"sketch", sweep_sketch, METH_VARARGS, NULL},
    {"settle", settle_sketch, METH_VARARGS, NULL},
    {"elementwise", elementwise, METH_VARARGS, NULL},
    {"grid", grid, METH_VARARGS, NULL},
    {"lattice", lattice, METH_VARARGS, NULL},
    {"batch", batch, METH_VARARGS, NULL},
    {"dense", dense, METH_VARARGS, NULL},
    {"dense_workspace", dense_workspace_size, METH_VARARGS, NULL},
    {"cheapest", cheapest, METH_VARARGS, NULL},
    {"simplex", simplex, METH_VARARGS, NULL},
    {"table", table, METH_VARARGS, NULL},
    {"palette", palette, METH_VARARGS, NULL},
    {"local_maps", local_maps, METH_VARARGS, NULL},
    {"sort_spatially", sort_spatially, METH_VARARGS, NULL},
    {"workspace_size", workspace_size, METH_VARARGS, NULL},
    {"instruction_sets", instruction_sets, METH_NOARGS, NULL},
    {"instruction_set", instruction_set, METH_NOARGS, NULL},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_simd", NULL, -1, methods};

PyMODINIT_FUNC PyInit__simd(void) {
    after_fork(forget_workers);
    supported_count = 0;
#ifdef __x86_64__
    if (widest_vector() >= 64) supported[supported_count++] = ROUTINES(avx512);
    if (widest_vector() >= 32) supported[supported_count++] = ROUTINES(avx2);
#endif
    supported[supported_count++] = ROUTINES(portable);
    return PyModule_Create(&definition);
}
