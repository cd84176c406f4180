/* A run's payload to its columns, for `parse` in storage/runs.py.
 *
 * It reads only the usual forms. For any other, or for damage, it returns None, and Python takes over.
 * So NULL with no exception set means "not usual" here.
 */

#include "msgpack.h"

#define RECENT 128       /* values that are remembered, so that equal ones share an object */
#define RECENT_BYTES 24  /* such as indentation, and the few values of an attribute */

typedef struct {
    Span packed;
    PyObject *object; /* borrowed from a column */
} Recent;

/* Reads None, a number that is not negative, or a str. */
static inline PyObject *read_value(Reader *reader, Recent *recent) {
    const unsigned char *packed = reader->at;
    uint64_t number = 0;
    Span text = {0};
    if (read_text(reader, &text)) {
        if (text.size < 2 || text.size > RECENT_BYTES) return PyUnicode_DecodeUTF8(text.data, text.size, NULL);
    } else if (read_number(reader, &number)) {
        if (number < 256) return PyLong_FromLong((long)number);
    } else {
        return reader->at < reader->end && *reader->at++ == NIL ? Py_NewRef(Py_None) : NULL;
    }
    Py_ssize_t size = reader->at - packed;
    recent += (size * 29 + packed[size / 2] * 7 + packed[size - 1]) % RECENT;
    if (recent->packed.size == size && !memcmp(recent->packed.data, packed, size)) return Py_NewRef(recent->object);
    recent->packed = (Span){(const char *)packed, size};
    return recent->object = text.data ? PyUnicode_DecodeUTF8(text.data, text.size, NULL)
                                      : PyLong_FromUnsignedLongLong(number);
}

/* Reads an array with an entry for each row, or one value that stands for them all. */
static PyObject *read_column(Reader *reader, Py_ssize_t rows, Recent *recent) {
    uint64_t count;
    if (!read_array(reader, &count)) {
        PyObject *value = read_value(reader, recent), *one = value ? Py_BuildValue("(N)", value) : NULL;
        PyObject *column = one ? PySequence_Repeat(one, rows) : NULL;
        Py_XDECREF(one);
        return column;
    }
    PyObject *column = count == (uint64_t)rows ? PyTuple_New(rows) : NULL;
    for (Py_ssize_t at = 0; column && at < rows; at++) {
        PyObject *value = read_value(reader, recent);
        if (!value || PyTuple_SetItem(column, at, value) < 0) Py_CLEAR(column);
    }
    return column;
}

static PyObject *split_keys(const RunStart *run, Py_ssize_t rows) {
    const char *at = run->joined.data, *end = at + run->joined.size;
    Buffer key = {0};
    bool ok = append(&key, run->prefix.data, run->prefix.size) && grow(&key, run->joined.size);
    PyObject *keys = ok ? PyTuple_New(rows) : NULL;
    for (Py_ssize_t row = 0; keys && row < rows; row++) {
        char *last = key.data + run->prefix.size;
        while (at < end && *at) *last++ = *at++;
        at += at < end;
        PyObject *bytes = PyBytes_FromStringAndSize(key.data, last - key.data);
        if (!bytes || PyTuple_SetItem(keys, row, bytes) < 0) Py_CLEAR(keys);
    }
    release(&key);
    return keys;
}

static PyObject *usual_columns(PyObject *module, PyObject *arguments) {
    Py_buffer payload;
    Py_ssize_t most_prefix_bytes, rows;
    if (!PyArg_ParseTuple(arguments, "y*n", &payload, &most_prefix_bytes)) return NULL;
    Reader reader = reader_of(payload.buf, payload.len);
    Recent recent[RECENT] = {0};
    RunStart run;
    PyObject *keys = NULL, *tags = NULL, *values = NULL, *valid = NULL, *fields = NULL;
    if (read_run_start(&reader, &run) && (rows = count_rows(&run)) &&
        (uint64_t)run.prefix.size * (rows - 1) <= (uint64_t)most_prefix_bytes && (keys = split_keys(&run, rows)) &&
        (tags = read_column(&reader, rows, recent)) && (values = read_column(&reader, rows, recent)) &&
        (valid = read_column(&reader, rows, recent)) && reader.at == reader.end)
        fields = Py_BuildValue("Ky#OOOO", (unsigned long long)run.stamp, run.low.data, run.low.size, keys, tags,
                               values, valid);
    Py_XDECREF(keys);
    Py_XDECREF(tags);
    Py_XDECREF(values);
    Py_XDECREF(valid);
    PyBuffer_Release(&payload);
    return fields || PyErr_Occurred() ? fields : Py_NewRef(Py_None);
}

static PyObject *usual_start(PyObject *module, PyObject *payload) {
    Span span;
    if (!span_of_bytes(payload, &span)) return NULL;
    Reader reader = reader_of(span.data, span.size);
    RunStart run;
    if (!read_run_start(&reader, &run)) return Py_NewRef(Py_None);
    return Py_BuildValue("Ky#", (unsigned long long)run.stamp, run.low.data, run.low.size);
}

static PyMethodDef functions[] = {
    {"usual_columns", usual_columns, METH_VARARGS}, {"usual_start", usual_start, METH_O}, {NULL},
};

int add_decoder(PyObject *module) { return PyModule_AddFunctions(module, functions); }
