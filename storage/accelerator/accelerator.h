/* What the accelerator's source files share. They use only the stable ABI, so one build serves every Python. */

#ifndef SNAXDB_ACCELERATOR_H
#define SNAXDB_ACCELERATOR_H

#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

/* In the headers of Python 3.12 and early 3.13 these add no reference, which makes Python 3.11 free the object. */
#undef Py_RETURN_NONE
#undef Py_RETURN_TRUE
#undef Py_RETURN_FALSE

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Each source file has one such function, which adds its functions and types to the module, or gives -1. */
int add_blocks(PyObject *module);
int add_columns(PyObject *module);
int add_decoder(PyObject *module);
int add_indexer(PyObject *module);
int add_labeller(PyObject *module);
int add_markup(PyObject *module);
int add_merger(PyObject *module);
int add_scans(PyObject *module);
int add_tail(PyObject *module);

#endif
