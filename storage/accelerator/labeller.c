/* Parser events to node rows. The twin, which says what each method does, is in storage/load/labeller.py.
 *
 * pyexpat calls `start`, `text` and `end` directly, so no Python runs for a node whose path is known.
 */

#include "packed.h"

#include <stddef.h>
#include <structmember.h>

#define ATTRIBUTES 0x04     /* the region of labels, as in storage/labels.py */
#define SIGNAL_ROWS 4096    /* one block of input can hold very many, through entities */
#define KEPT_BYTES (1 << 20) /* of room for the next batch */
#define CACHED_PATHS 512
#define CACHED_NAME 96

/* An open element, or the document. */
typedef struct {
    size_t label_size;
    uint64_t children;
    long path;
} Open;

/* A path that was found lately. This spares hashing its name, which pyexpat makes anew for each event. */
typedef struct {
    long parent, kind, path;
    Py_ssize_t size;
    char name[CACHED_NAME];
} Cached;

enum { PIECES, DECLARATIONS, ELEMENTS, ATTRIBUTES_KNOWN, TEXTS, EMPTY, OBJECTS };

typedef struct {
    PyObject_HEAD
    PyObject *objects[OBJECTS]; /* none refers back to the labeller, so the collector need not see them */
    Open open;
    Buffer stack; /* of the other `Open`s */
    Buffer label; /* starts with the open element's */
    Buffer rows;  /* packed, where the twin keeps columns */
    Py_ssize_t count;
    PyObject *pack;
    PyObject *piece; /* the pending text, while that is in one piece and nobody has asked for `_pieces` */
    Cached cache[CACHED_PATHS];
} Labeller;

/* Appends the component of the nth sibling: `ORDINALS` in storage/labels.py. */
static bool append_ordinal(Buffer *label, uint64_t index) {
    uint64_t number = 2 * index + 1, capacity = 252;
    if (number <= 221) return append_byte(label, (int)number + 0x16);
    int width = 1;
    for (number -= 222; number >= capacity; capacity *= 127, width++) number -= capacity;
    unsigned char *digits = extend(label, 1 + width);
    if (!digits) return false;
    digits[0] = (unsigned char)(0xF4 + 2 * (width - 1));
    digits[width] = (unsigned char)(number % 252 + 2);
    for (number /= 252; --width; number /= 127) digits[width] = (unsigned char)(2 * (number % 127) + 2);
    return true;
}

/* Adds a row whose label is the open element's, a region if there is one, and an ordinal. */
static bool add_row(Labeller *self, int region, uint64_t index, long path, PyObject *value) {
    Buffer *label = &self->label;
    label->size = self->open.label_size;
    bool ok = (!region || append_byte(label, region)) && append_ordinal(label, index) &&
              pack_row(&self->rows, (Span){label->data, label->size}, path, value, self->pack);
    return ok && (++self->count % SIGNAL_ROWS || PyErr_CheckSignals() == 0);
}

/* Calls a method of the subclass, with up to two arguments. */
static PyObject *call(Labeller *self, const char *method, PyObject *first, PyObject *second) {
    PyObject *name = PyUnicode_InternFromString(method);
    PyObject *result = name ? PyObject_CallMethodObjArgs((PyObject *)self, name, first, second, NULL) : NULL;
    Py_XDECREF(name);
    return result;
}

/* Returns a path from the dictionaries, or a new one, or -1. */
static long look_up(Labeller *self, int memo, int kind, PyObject *name) {
    PyObject *parent = PyLong_FromLong(self->open.path);
    PyObject *found = parent ? PyDict_GetItemWithError(self->objects[memo], parent) : NULL;
    Py_XDECREF(parent);
    if (found && kind != TEXT) found = PyDict_GetItemWithError(found, name);
    if (found || PyErr_Occurred()) return natural(found);
    PyObject *number = PyLong_FromLong(kind), *made = number ? call(self, "_new_path", number, name) : NULL;
    long path = natural(made);
    Py_XDECREF(number);
    Py_XDECREF(made);
    return path;
}

/* Returns the path of a node below the open element, or -1. */
static inline long find_path(Labeller *self, int memo, int kind, PyObject *name) {
    Span text = {"", 0};
    if (kind != TEXT && !span_of_text(name, &text)) return -1;
    if (text.size > CACHED_NAME) return look_up(self, memo, kind, name);
    long parent = self->open.path;
    const unsigned char *last = (const unsigned char *)text.data + text.size - (text.size > 0);
    size_t hash = (size_t)parent * 37 + text.size * 11 + kind + last[0] * 5 + last[-text.size / 2] * 19;
    Cached *cached = &self->cache[hash % CACHED_PATHS];
    if (cached->parent != parent || cached->kind != kind || cached->size != text.size ||
        (text.size && memcmp(cached->name, text.data, text.size))) {
        long path = look_up(self, memo, kind, name);
        if (path < 0) return -1;
        *cached = (Cached){parent, kind, path, text.size};
        memcpy(cached->name, text.data, text.size);
    }
    return cached->path;
}

static PyObject *none_if(bool ok) { return ok ? Py_NewRef(Py_None) : NULL; }

static bool list_piece(Labeller *self) {
    PyObject *piece = self->piece;
    self->piece = NULL;
    return !piece || give(self->objects[PIECES], piece);
}

static PyObject *get_pieces(Labeller *self, void *unused) {
    return list_piece(self) ? Py_NewRef(self->objects[PIECES]) : NULL;
}

static PyObject *get_path(Labeller *self, void *unused) { return PyLong_FromLong(self->open.path); }

static PyObject *text(Labeller *self, PyObject *piece) {
    if (self->piece || PyList_Size(self->objects[PIECES]))
        return none_if(list_piece(self) && PyList_Append(self->objects[PIECES], piece) == 0);
    self->piece = Py_NewRef(piece);
    return Py_NewRef(Py_None);
}

static bool end_text(Labeller *self) {
    PyObject *pieces = self->objects[PIECES], *whole = self->piece;
    self->piece = NULL;
    if (!whole) {
        Py_ssize_t count = PyList_Size(pieces);
        if (!count) return true;
        whole = count == 1 ? Py_NewRef(PyList_GetItem(pieces, 0)) : call(self, "_joined_text", NULL, NULL);
        if (whole && PyList_SetSlice(pieces, 0, count, NULL) < 0) Py_CLEAR(whole);
    }
    Py_ssize_t length = whole ? PyUnicode_GetLength(whole) : -1;
    bool ok = length >= 0 && (!length || add_row(self, 0, self->open.children++,
                                                 find_path(self, TEXTS, TEXT, self->objects[EMPTY]), whole));
    Py_XDECREF(whole);
    return ok;
}

static bool add_attributes(Labeller *self, PyObject *attributes) {
    Py_ssize_t count = PyList_Size(attributes);
    bool ok = count >= 0;
    for (Py_ssize_t at = 0; ok && at < count; at += 2) {
        long path = find_path(self, ATTRIBUTES_KNOWN, ATTRIBUTE, PyList_GetItem(attributes, at));
        ok = path >= 0 && add_row(self, ATTRIBUTES, at / 2, path, PyList_GetItem(attributes, at + 1));
    }
    return ok;
}

static PyObject *start(Labeller *self, PyObject *const *arguments, Py_ssize_t count) {
    if (count != 2) return none_if(fail("start takes a name and attributes"));
    long path = end_text(self) ? find_path(self, ELEMENTS, ELEMENT, arguments[0]) : -1;
    if (!add_row(self, 0, self->open.children++, path, self->objects[EMPTY]) ||
        !append(&self->stack, &self->open, sizeof(Open)))
        return NULL;
    self->open = (Open){self->label.size, 0, path};
    if (PyList_Size(self->objects[DECLARATIONS])) {
        PyObject *done = call(self, "_add_declarations", NULL, NULL);
        if (!done) return NULL;
        Py_DECREF(done);
    }
    return none_if(add_attributes(self, arguments[1]));
}

static PyObject *end(Labeller *self, PyObject *name) {
    if (!end_text(self) || (!self->stack.size && !fail("no element is open"))) return NULL;
    self->stack.size -= sizeof(Open);
    memcpy(&self->open, self->stack.data + self->stack.size, sizeof(Open));
    return Py_NewRef(Py_None);
}

static PyObject *end_text_method(Labeller *self, PyObject *unused) { return none_if(end_text(self)); }

static PyObject *add_child(Labeller *self, PyObject *arguments) {
    PyObject *path, *value;
    return none_if(PyArg_ParseTuple(arguments, "OU", &path, &value) &&
                   add_row(self, 0, self->open.children++, natural(path), value));
}

static PyObject *add_in_region(Labeller *self, PyObject *arguments) {
    PyObject *path, *value;
    char region;
    unsigned index;
    return none_if(PyArg_ParseTuple(arguments, "cIOU", &region, &index, &path, &value) &&
                   add_row(self, region, index, natural(path), value));
}

static PyObject *take(Labeller *self, PyObject *unused) {
    PyObject *block = PyBytes_FromStringAndSize(self->rows.data, self->rows.size);
    self->rows.size = self->count = 0;
    if (self->rows.capacity > KEPT_BYTES) release(&self->rows);
    return block;
}

static PyObject *row_count(Labeller *self, PyObject *unused) { return PyLong_FromSsize_t(self->count); }

static void dealloc(Labeller *self) {
    Py_XDECREF(self->piece);
    for (int at = 0; at < OBJECTS; at++) Py_XDECREF(self->objects[at]);
    Py_XDECREF(self->pack);
    release(&self->rows);
    release(&self->stack);
    release(&self->label);
    free_object((PyObject *)self);
}

static PyObject *create(PyTypeObject *type, PyObject *arguments, PyObject *keywords) {
    Labeller *self = (Labeller *)PyType_GenericNew(type, NULL, NULL);
    bool ok = self && (self->pack = PyObject_GetAttrString((PyObject *)type, "_pack"));
    for (int at = 0; ok && at < OBJECTS; at++) {
        self->objects[at] = at < ELEMENTS ? PyList_New(0) : at < EMPTY ? PyDict_New() : PyUnicode_FromString("");
        ok = self->objects[at] != NULL;
    }
    if (!ok) Py_CLEAR(self);
    return (PyObject *)self;
}

static PyMethodDef methods[] = {
    {"start", (PyCFunction)(void (*)(void))start, METH_FASTCALL},
    {"text", (PyCFunction)text, METH_O},
    {"end", (PyCFunction)end, METH_O},
    {"_take", (PyCFunction)take, METH_NOARGS},
    {"_row_count", (PyCFunction)row_count, METH_NOARGS},
    {"_end_text", (PyCFunction)end_text_method, METH_NOARGS},
    {"_add_child", (PyCFunction)add_child, METH_VARARGS},
    {"_add_in_region", (PyCFunction)add_in_region, METH_VARARGS},
    {NULL},
};

#define MEMBER(name, field) {name, T_OBJECT, offsetof(Labeller, field), READONLY}

static PyMemberDef members[] = {
    MEMBER("_declarations", objects[DECLARATIONS]),
    MEMBER("_elements", objects[ELEMENTS]),
    MEMBER("_attributes", objects[ATTRIBUTES_KNOWN]),
    MEMBER("_texts", objects[TEXTS]),
    {NULL},
};

static PyGetSetDef getters[] = {{"_pieces", (getter)get_pieces}, {"_path", (getter)get_path}, {NULL}};

static PyType_Slot slots[] = {
    {Py_tp_new, create}, {Py_tp_dealloc, dealloc}, {Py_tp_methods, methods}, {Py_tp_members, members},
    {Py_tp_getset, getters}, {0},
};

static PyType_Spec spec = {"_c.Labeller", sizeof(Labeller), 0, Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE, slots};

int add_labeller(PyObject *module) { return add_type(module, &spec); }
