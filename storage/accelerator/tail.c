/* Packed rows that wait to be cut into runs, and their encoding. storage/runs.py has the format and the cutter. */

#include "packed.h"

#define ROW_WEIGHT 8 /* these two as in storage/runs.py */
#define MAX_BOUND 480

/* Where a row starts, and the totals of the rows before it. One more stands after the last row. */
typedef struct {
    size_t offset, weight, key_bytes;
} Mark;

typedef struct {
    PyObject_HEAD
    Buffer rows, marks;
} Tail;

static Mark *marks_of(Tail *self) { return (Mark *)self->marks.data; }
static Py_ssize_t length(Tail *self) { return self->marks.size / sizeof(Mark) - 1; }
static const char *row_at(Tail *self, Py_ssize_t at) { return self->rows.data + marks_of(self)[at].offset; }

static bool is_range(Tail *self, Py_ssize_t start, Py_ssize_t end) {
    return (0 <= start && start <= end && end <= length(self)) || fail("there are no such rows");
}

static size_t common_prefix(const char *a, const char *b) {
    size_t size = Py_MIN(header_of(a).key_size, header_of(b).key_size), at = 0;
    while (at < size && a[sizeof(Header) + at] == b[sizeof(Header) + at]) at++;
    return at;
}

static PyObject *add(Tail *self, PyObject *block) {
    char *data;
    Py_ssize_t size;
    if (PyBytes_AsStringAndSize(block, &data, &size) < 0) return NULL;
    Mark mark = marks_of(self)[length(self)];
    self->rows.size = mark.offset; /* an earlier call may have failed half way */
    if (!append(&self->rows, data, size)) return NULL;
    for (const char *row = data; row < data + size; row += row_size(row)) {
        if (!is_whole(row, data + size)) return NULL;
        mark.offset += row_size(row);
        mark.weight += (size_t)header_of(row).chars + ROW_WEIGHT;
        mark.key_bytes += header_of(row).key_size;
        if (!append(&self->marks, &mark, sizeof mark)) return NULL;
    }
    return Py_NewRef(Py_None);
}

static PyObject *discard_before(Tail *self, PyObject *bound) {
    char *key;
    Py_ssize_t size, count = length(self);
    if (PyBytes_AsStringAndSize(bound, &key, &size) < 0) return NULL;
    for (; count; count--) { /* few rows stay */
        const char *row = row_at(self, count - 1);
        Py_ssize_t key_size = header_of(row).key_size;
        int order = memcmp(row + sizeof(Header), key, Py_MIN(size, key_size));
        if (order < 0 || (!order && key_size < size)) break;
    }
    Mark *marks = marks_of(self), gone = marks[count];
    if (count) memmove(self->rows.data, self->rows.data + gone.offset, self->rows.size -= gone.offset);
    self->marks.size -= count * sizeof(Mark);
    for (Py_ssize_t at = 0; at <= length(self); at++) {
        Mark old = marks[at + count];
        marks[at] = (Mark){old.offset - gone.offset, old.weight - gone.weight, old.key_bytes - gone.key_bytes};
    }
    return Py_NewRef(Py_None);
}

static PyObject *weight(Tail *self, PyObject *row) {
    long at = natural(row);
    return at >= 0 && is_range(self, 0, at) ? PyLong_FromSize_t(marks_of(self)[at].weight) : NULL;
}

static PyObject *key_bytes(Tail *self, PyObject *unused) {
    return PyLong_FromSize_t(marks_of(self)[length(self)].key_bytes);
}

static PyObject *count_long(Tail *self, PyObject *least) {
    long chars = natural(least), count = 0;
    if (chars < 0) return NULL;
    for (Py_ssize_t at = 0; at < length(self); at++) count += header_of(row_at(self, at)).chars >= (size_t)chars;
    return PyLong_FromLong(count);
}

static PyObject *boundary(Tail *self, PyObject *index) {
    Py_ssize_t at = natural(index);
    if (at < 0 || (!at && !fail("no row is before the first"))) return NULL;
    for (; at < length(self); at++) {
        const char *row = row_at(self, at);
        Py_ssize_t size = common_prefix(row_at(self, at - 1), row) + 1;
        if (size <= MAX_BOUND)
            return Py_BuildValue("ny#", at, row + sizeof(Header), Py_MIN(size, (Py_ssize_t)header_of(row).key_size));
    }
    return Py_BuildValue("ny", length(self), "\xff");
}

static bool pack_bytes(Buffer *out, const char *data, size_t size) {
    return pack_number(out, BIN8, size) && append(out, data, size);
}

static bool pack_tag(Buffer *out, uint32_t tag) {
    return tag < 128 ? append_byte(out, tag) : pack_number(out, NUMBER8, tag);
}

static bool pack_array(Buffer *out, size_t count) {
    if (count < 16) return append_byte(out, FIXARRAY | (int)count);
    return count <= UINT16_MAX ? pack_head(out, ARRAY16, count, 2) : pack_head(out, ARRAY16 + 1, count, 4);
}

static PyObject *encode(Tail *self, PyObject *arguments) {
    Py_ssize_t start, end, low_size;
    const char *low;
    if (!PyArg_ParseTuple(arguments, "nny#", &start, &end, &low, &low_size) || !is_range(self, start, end))
        return NULL;
    Mark *marks = marks_of(self);
    size_t count = end - start, prefix = count ? common_prefix(row_at(self, start), row_at(self, end - 1)) : 0;
    const char *first = count ? row_at(self, start) : NULL;
    bool one_tag = count > 0, no_values = count > 0;
    for (Py_ssize_t at = start; at < end; at++) {
        const char *row = row_at(self, at);
        Header header = header_of(row);
        if (header.key_size < prefix) return fail("the rows are out of order"), NULL;
        one_tag &= header.tag == header_of(first).tag;
        no_values &= header.value_size == 1 && (unsigned char)row[sizeof header + header.key_size] == NIL;
    }

    /* The stamp and the valid timestamps are 0, which stands for the commit that publishes the document. */
    Buffer out = {0};
    size_t joined = marks[end].key_bytes - marks[start].key_bytes - count * prefix + (count ? count - 1 : 0);
    bool ok = grow(&out, marks[end].offset - marks[start].offset) && pack_array(&out, 7) && pack_tag(&out, 0) &&
              pack_bytes(&out, low, low_size) && pack_bytes(&out, first ? first + sizeof(Header) : "", prefix) &&
              pack_number(&out, BIN8, joined);
    for (Py_ssize_t at = start; ok && at < end; at++) {
        const char *row = row_at(self, at);
        ok = (at == start || append_byte(&out, 0)) &&
             append(&out, row + sizeof(Header) + prefix, header_of(row).key_size - prefix);
    }
    ok = ok && (one_tag ? pack_tag(&out, header_of(first).tag) : pack_array(&out, count));
    for (Py_ssize_t at = start; ok && !one_tag && at < end; at++) ok = pack_tag(&out, header_of(row_at(self, at)).tag);
    ok = ok && (no_values ? append_byte(&out, NIL) : pack_array(&out, count));
    for (Py_ssize_t at = start; ok && !no_values && at < end; at++) {
        const char *row = row_at(self, at);
        ok = append(&out, row + sizeof(Header) + header_of(row).key_size, header_of(row).value_size);
    }
    PyObject *payload = finish_bytes(&out, ok && (count ? pack_tag(&out, 0) : pack_array(&out, 0)));
    return payload ? Py_BuildValue("Nn", payload, (Py_ssize_t)(first ? header_of(first).key_size : 0)) : NULL;
}

static void dealloc(Tail *self) {
    release(&self->rows);
    release(&self->marks);
    free_object((PyObject *)self);
}

static PyObject *create(PyTypeObject *type, PyObject *arguments, PyObject *keywords) {
    Tail *self = (Tail *)PyType_GenericNew(type, NULL, NULL);
    if (self && !append(&self->marks, &(Mark){0}, sizeof(Mark))) Py_CLEAR(self);
    return (PyObject *)self;
}

static PyMethodDef methods[] = {
    {"add", (PyCFunction)add, METH_O},
    {"discard_before", (PyCFunction)discard_before, METH_O},
    {"weight", (PyCFunction)weight, METH_O},
    {"key_bytes", (PyCFunction)key_bytes, METH_NOARGS},
    {"count_long", (PyCFunction)count_long, METH_O},
    {"boundary", (PyCFunction)boundary, METH_O},
    {"encode", (PyCFunction)encode, METH_VARARGS},
    {NULL},
};
static PyType_Slot slots[] = {
    {Py_tp_new, create}, {Py_tp_dealloc, dealloc}, {Py_tp_methods, methods}, {Py_sq_length, length}, {0},
};
static PyType_Spec spec = {"_c.PackedRows", sizeof(Tail), 0, Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE, slots};

int add_tail(PyObject *module) { return add_type(module, &spec); }
