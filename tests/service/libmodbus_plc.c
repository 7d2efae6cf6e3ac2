/* A Modbus server built on libmodbus, with the habits of field devices.
 *
 * Usage: libmodbus_plc tcp|rtu FD, where FD is a listening socket or a pseudo-terminal.
 * Register n holds n, coil 3 and discrete input 12 are on, and registers 10 to 19 are a hole.
 * A line "KEY NUMBER" on standard input sets a habit. A refusal is an exception code, or -1 for
 * silence. Each request is printed as "device function address count".
 */
#include <fcntl.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

static int hole, too_long, longest = 125, once, dead, dead_ms, function_16;

static void read_habits(void) {
    char key[16];
    int number;
    while (scanf("%15s %d", key, &number) == 2) {
#define HABIT(name) if (!strcmp(key, #name)) name = number;
        HABIT(hole) HABIT(too_long) HABIT(longest) HABIT(once) HABIT(dead) HABIT(dead_ms)
        HABIT(function_16)
    }
    clearerr(stdin);
}

static int refusal(int device, int function, int address, int count) {
    int passing = once;
    once = 0;
    if (passing) return passing;
    if (device == 9 && dead) return usleep(1000 * dead_ms), dead;
    if (function == 16) return function_16;
    if (function != 3) return 0;
    if (hole && address < 20 && address + count > 10) return hole;
    return count > longest ? too_long : 0;
}

int main(int argc, char **argv) {
    int rtu = !strcmp(argv[1], "rtu"), fd = atoi(argv[2]), serial = isatty(fd);
    modbus_t *bus = rtu ? modbus_new_rtu("none", 115200, 'N', 8, 1) : modbus_new_tcp(NULL, 0);
    modbus_mapping_t *map = modbus_mapping_new(16, 16, 200, 200);
    uint8_t request[MODBUS_MAX_ADU_LENGTH];
    const uint8_t *pdu = request + modbus_get_header_length(bus);
    for (int n = 0; n < 200; n++) map->tab_registers[n] = map->tab_input_registers[n] = n;
    map->tab_bits[3] = map->tab_input_bits[12] = 1;
    modbus_set_slave(bus, 1);
    modbus_set_response_timeout(bus, 0, 1); /* How long it listens for another device's reply. */
    fcntl(0, F_SETFL, O_NONBLOCK);
    for (int peer; (peer = serial ? fd : accept(fd, NULL, NULL)) >= 0; serial || close(peer)) {
        modbus_set_socket(bus, peer);
        for (int size; (size = modbus_receive(bus, request)) >= 0;) {
            if (!size) { /* On a line, that was for another device. */
                modbus_receive(bus, request);
                continue;
            }
            int address = pdu[1] << 8 | pdu[2], count = pdu[3] << 8 | pdu[4];
            read_habits();
            dprintf(1, "%d %d %d %d\n", pdu[-1], pdu[0], address, count);
            int code = refusal(pdu[-1], pdu[0], address, count);
            if (code > 0) modbus_reply_exception(bus, request, code);
            if (code == 0) modbus_reply(bus, request, size, map);
        }
    }
}
