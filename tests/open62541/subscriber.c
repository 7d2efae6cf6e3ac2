/* Subscribes to Sequence, and prints what it saw as one line of JSON.
 *
 *     subscriber cut|stay [CERTIFICATE KEY TRUSTED URI] ENDPOINT
 *
 * With `cut`, it asks the test to cut the connection after the first values.
 */
#include <string.h>

#include <open62541/client_config_default.h>
#include <open62541/client_highlevel.h>
#include <open62541/client_subscriptions.h>
#include <open62541/plugin/log_stdout.h>

#include "files.h"

enum { BEFORE_CUT = 10, WANTED = 60 };
static UA_UInt32 sequences[WANTED];
static int count, channels, deleted;

static void check(UA_StatusCode status) {
    if (!status) return;
    printf("{\"failure\": \"%s\"}\n", UA_StatusCode_name(status));
    exit(0);
}

static void on_value(UA_Client *client, UA_UInt32 subscription, void *context, UA_UInt32 item,
                     void *item_context, UA_DataValue *value) {
    if (count < WANTED && UA_Variant_hasScalarType(&value->value, &UA_TYPES[UA_TYPES_UINT32]))
        sequences[count++] = *(UA_UInt32 *)value->value.data;
}

static void on_deleted(UA_Client *client, UA_UInt32 subscription, void *context) { deleted = 1; }

static void on_state(UA_Client *client, UA_SecureChannelState channel, UA_SessionState session,
                     UA_StatusCode status) {
    static UA_SecureChannelState before;
    channels += channel == UA_SECURECHANNELSTATE_OPEN && before != channel;
    before = channel;
}

static UA_StatusCode print_child(UA_NodeId child, UA_Boolean inverse, UA_NodeId type, void *_) {
    UA_String name = child.identifier.string;
    if (child.identifierType == UA_NODEIDTYPE_STRING) printf("%.*s ", (int)name.length, name.data);
    return UA_STATUSCODE_GOOD;
}

static void receive(UA_Client *client, int total) {
    while (count < total && !deleted) check(UA_Client_run_iterate(client, 50));
}

int main(int argc, char **argv) {
    UA_ClientConfig config = {.logging = UA_Log_Stdout_new(UA_LOGLEVEL_FATAL)};
    if (argc > 3) {
        UA_ByteString trusted = read_file(argv[4]);
        check(UA_ClientConfig_setDefaultEncryption(&config, read_file(argv[2]), read_file(argv[3]),
                                                   &trusted, 1, NULL, 0));
        config.securityMode = UA_MESSAGESECURITYMODE_SIGNANDENCRYPT;
        config.clientDescription.applicationUri = UA_STRING_ALLOC(argv[5]);
    } else {
        check(UA_ClientConfig_setDefault(&config));
    }
    config.timeout = 60000;
    config.stateCallback = on_state;
    UA_Client *client = UA_Client_newWithConfig(&config);
    check(UA_Client_connect(client, argv[argc - 1]));

    UA_CreateSubscriptionRequest wish = UA_CreateSubscriptionRequest_default();
    wish.requestedPublishingInterval = 10;
    UA_CreateSubscriptionResponse made =
        UA_Client_Subscriptions_create(client, wish, NULL, NULL, on_deleted);
    check(made.responseHeader.serviceResult);
    UA_MonitoredItemCreateRequest item =
        UA_MonitoredItemCreateRequest_default(UA_NODEID_STRING(2, "Sequence"));
    item.requestedParameters.samplingInterval = 0;
    item.requestedParameters.queueSize = 1000;
    check(UA_Client_MonitoredItems_createDataChange(client, made.subscriptionId,
                                                    UA_TIMESTAMPSTORETURN_BOTH, item, NULL,
                                                    on_value, NULL).statusCode);
    int channels_at_start = channels;
    receive(client, BEFORE_CUT);
    if (!strcmp(argv[1], "cut")) puts("cut"), fflush(stdout);
    receive(client, WANTED);

    UA_Variant turbine;
    check(UA_Client_readValueAttribute(client, UA_NODEID_STRING(2, "Turbine"), &turbine));
    UA_String *name = turbine.data;
    printf("{\"turbine\": \"%.*s\", \"deleted\": %d, \"reconnects\": %d, \"names\": \"",
           (int)name->length, name->data, deleted, channels - channels_at_start);
    UA_Client_forEachChildNodeCall(client, UA_NODEID_STRING(2, "Windobs"), print_child, NULL);
    printf("\", \"sequences\": [");
    for (int k = 0; k < count; k++) printf("%s%u", k ? ", " : "", sequences[k]);
    puts("]}");
    UA_Client_delete(client);
    return 0;
}
