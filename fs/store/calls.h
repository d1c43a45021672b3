/* The backend table, as calls that a batch can run. */
#pragma once

#include "fs/store/link.h"

/* An entry of a listing. */
struct listed {
	char name[BACKEND_NAME_MAX];
	uint64_t size;
};

void call_add_range(struct call *call, uint64_t at, void *into, size_t len);
/* Joins the part to the one before, if they touch. */
void call_add_part(struct writer *parts, const void *bytes, size_t len);
/* The bytes that a call_read asks for. */
uint64_t call_range_bytes(const struct call *call);

/* `items` are ranges, in any order. */
call_fn call_read, call_prefetch;
int call_read_cached(struct backend *backend, struct call *call,
		     uint64_t until_ns);
/* `items` are parts. A put that works also fills `space`, if it can. */
call_fn call_put, call_append;
/* `items` are names of BACKEND_NAME_MAX bytes each. */
call_fn call_remove;
/* `name` is the prefix. Fills `items` with struct listed. */
call_fn call_list;
/* Sets `at` to the object's size. */
call_fn call_size;
call_fn call_space;
/* `name` is the anchor, or empty. */
call_fn call_claim;

/* A backend_list_fn that adds a struct listed to the writer `context`. */
int listed_add(void *context, const char *name, uint64_t size);
