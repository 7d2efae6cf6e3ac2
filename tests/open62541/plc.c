/* A PLC with a few variables, all of which may be written. It prints "up" once it listens.
 *
 *     plc PORT [CERTIFICATE KEY TRUSTED URI]
 */
#include <open62541/plugin/log_stdout.h>
#include <open62541/server.h>
#include <open62541/server_config_default.h>

#include "files.h"

static void add(UA_Server *server, char *name, int type, void *data, size_t elements) {
    UA_VariableAttributes attributes = UA_VariableAttributes_default;
    if (elements) UA_Variant_setArray(&attributes.value, data, elements, &UA_TYPES[type]);
    else UA_Variant_setScalar(&attributes.value, data, &UA_TYPES[type]);
    attributes.dataType = UA_TYPES[type].typeId;
    attributes.accessLevel = UA_ACCESSLEVELMASK_READ | UA_ACCESSLEVELMASK_WRITE;
    if (UA_Server_addVariableNode(server, UA_NODEID_STRING(1, name),
                                  UA_NODEID_NUMERIC(0, UA_NS0ID_OBJECTSFOLDER),
                                  UA_NODEID_NUMERIC(0, UA_NS0ID_ORGANIZES),
                                  UA_QUALIFIEDNAME(1, name),
                                  UA_NODEID_NUMERIC(0, UA_NS0ID_BASEDATAVARIABLETYPE), attributes,
                                  NULL, NULL))
        exit(1);
}

int main(int argc, char **argv) {
    UA_ServerConfig config = {.logging = UA_Log_Stdout_new(UA_LOGLEVEL_FATAL)};
    UA_UInt16 port = atoi(argv[1]);
    if (argc > 2) {
        UA_ByteString certificate = read_file(argv[2]), key = read_file(argv[3]);
        UA_ByteString trusted = read_file(argv[4]);
        if (UA_ServerConfig_setDefaultWithSecurityPolicies(&config, port, &certificate, &key,
                                                           &trusted, 1, NULL, 0, NULL, 0))
            return 1;
        config.applicationDescription.applicationUri = UA_STRING_ALLOC(argv[5]);
    } else if (UA_ServerConfig_setMinimal(&config, port, NULL)) {
        return 1;
    }
    char url[32]; /* By default it would listen on every address. */
    snprintf(url, sizeof url, "opc.tcp://127.0.0.1:%u", port);
    config.serverUrls[0] = UA_STRING_ALLOC(url);
    config.serverUrlsSize = 1;

    UA_Server *server = UA_Server_newWithConfig(&config);
    add(server, "Counter", UA_TYPES_UINT16, &(UA_UInt16){7}, 0);
    add(server, "Pitch", UA_TYPES_DOUBLE, (UA_Double[]){4, 5, 6}, 3);
    add(server, "Wind", UA_TYPES_FLOAT, &(UA_Float){0}, 0);
    add(server, "Quality", UA_TYPES_BYTE, &(UA_Byte){2}, 0);
    if (UA_Server_run_startup(server)) return 1;
    puts("up"), fflush(stdout);
    for (;;) UA_Server_run_iterate(server, true);
}
