/* The forms of msgpack that runs usually hold, written as the library writes them. */

#ifndef SNAXDB_MSGPACK_H
#define SNAXDB_MSGPACK_H

#include "buffer.h"

/* msgpack's first bytes. A wider form of a kind follows the narrower one. UINT8 is a type on Windows. */
enum {
    FIXARRAY = 0x90, FIXSTR = 0xA0, NIL = 0xC0, BIN8 = 0xC4, NUMBER8 = 0xCC, STR8 = 0xD9, ARRAY16 = 0xDC,
};

/* Appends a first byte and a big-endian number. */
static inline bool pack_head(Buffer *out, int first, size_t number, int width) {
    unsigned char *room = extend(out, 1 + width);
    if (!room) return false;
    room[0] = (unsigned char)first;
    for (; width; width--, number >>= 8) room[width] = (unsigned char)number;
    return true;
}

/* Appends a number in the narrowest of the three forms from `first` on. */
static inline bool pack_number(Buffer *out, int first, size_t number) {
    if (number > UINT32_MAX) return fail("a value is too large");
    int wider = (number > UINT8_MAX) + (number > UINT16_MAX);
    return pack_head(out, first + wider, number, 1 << wider);
}

static inline bool pack_text(Buffer *out, const char *text, size_t size) {
    return (size < 32 ? append_byte(out, FIXSTR | (int)size) : pack_number(out, STR8, size)) &&
           append(out, text, size);
}

/* A function that reads returns false, with no exception, if the next item is cut short or of another kind. */
typedef struct {
    const unsigned char *at, *end;
} Reader;

static inline Reader reader_of(const void *data, size_t size) {
    return (Reader){data, (const unsigned char *)data + size};
}

/* Reads a first byte, and the number that is in it or follows it. `fixed` is the form with the number inside. */
static inline bool read_head(Reader *reader, int fixed, unsigned fixed_count, int first, unsigned forms,
                             int narrowest, uint64_t *number) {
    if (reader->at == reader->end) return false;
    int byte = *reader->at, width = 0;
    if ((unsigned)(byte - fixed) < fixed_count) {
        *number = byte - fixed;
    } else {
        if ((unsigned)(byte - first) >= forms) return false;
        if ((width = narrowest << (byte - first)) >= reader->end - reader->at) return false;
        *number = 0;
        for (int at = 1; at <= width; at++) *number = *number << 8 | reader->at[at];
    }
    reader->at += 1 + width;
    return true;
}

static inline bool read_number(Reader *reader, uint64_t *number) {
    return read_head(reader, 0, 128, NUMBER8, 4, 1, number);
}

static inline bool read_array(Reader *reader, uint64_t *count) {
    return read_head(reader, FIXARRAY, 16, ARRAY16, 2, 2, count);
}

static inline bool read_span(Reader *reader, unsigned fixed_count, int first, Span *span) {
    Reader ahead = *reader;
    uint64_t size;
    if (!read_head(&ahead, FIXSTR, fixed_count, first, 3, 1, &size) || size > (uint64_t)(ahead.end - ahead.at))
        return false;
    *span = (Span){(const char *)ahead.at, (Py_ssize_t)size};
    reader->at = ahead.at + size;
    return true;
}

static inline bool read_text(Reader *reader, Span *text) { return read_span(reader, 32, STR8, text); }
static inline bool read_bytes(Reader *reader, Span *bytes) { return read_span(reader, 0, BIN8, bytes); }

/* The fields of a run before its tags: see `encode` in storage/runs.py. */
typedef struct {
    uint64_t stamp;
    Span low, prefix, joined;
} RunStart;

static inline bool read_run_start(Reader *reader, RunStart *run) {
    uint64_t fields;
    return read_array(reader, &fields) && fields == 7 && read_number(reader, &run->stamp) &&
           read_bytes(reader, &run->low) && read_bytes(reader, &run->prefix) && read_bytes(reader, &run->joined) &&
           (run->prefix.size || run->joined.size) && !memchr(run->prefix.data, 0, run->prefix.size);
}

static inline Py_ssize_t count_rows(const RunStart *run) {
    Py_ssize_t rows = 1;
    for (Py_ssize_t at = 0; at < run->joined.size; at++) rows += !run->joined.data[at];
    return rows;
}

#endif
