#include <stdio.h>
#include <stdlib.h>

#include <open62541/types.h>

/* A certificate or a key. */
static UA_ByteString read_file(const char *path) {
    UA_ByteString content;
    FILE *file = fopen(path, "rb");
    if (!file || UA_ByteString_allocBuffer(&content, 1 << 16)) exit(2);
    content.length = fread(content.data, 1, content.length, file);
    fclose(file);
    return content;
}
