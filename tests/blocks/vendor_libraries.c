// Stands in for librtlsdr, libairspy and libhackrf, under Debian's real SoapySDR modules and its real rtl_tcp.
// Each call that sets something is appended to $RADIO_LOG. The dongle plays the cu8 file $RADIO_FILE in real time.
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static int note(const char *name, long long value) {
    FILE *file = fopen(getenv("RADIO_LOG"), "a");
    fprintf(file, "%s=%lld\n", name, value);
    return fclose(file);
}
#define SETTER(name, type) int name(void *device, type value) { return note(#name, value); }
#define NOTHING(name) int name() { return 0; }

static int handle, cancelled;
static uint32_t rate_hz = 2048000, center_hz;
#ifdef SUPPORTS_V4
const char *models = "Blog V4";
#endif

uint32_t rtlsdr_get_device_count(void) { return 1; }
const char *rtlsdr_get_device_name(uint32_t index) { return "Generic RTL2832U OEM"; }
int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
    strcpy(maker, "Realtek"), strcpy(product, getenv("RADIO_PRODUCT") ?: "RTL2838UHIDIR"), strcpy(serial, "00000001");
    return 0;
}
int rtlsdr_open(void **device, uint32_t index) { return *device = &handle, getenv("RADIO_DENIED") ? -3 : 0; }
int rtlsdr_get_tuner_type(void *device) { return 5; }
int rtlsdr_get_tuner_gains(void *device, int *gains) {
    const int tenths[] = {0, 87, 207, 297, 402, 496};
    if (gains) memcpy(gains, tenths, sizeof tenths);
    return 6;
}
int rtlsdr_set_sample_rate(void *device, uint32_t hz) { return note(__func__, rate_hz = hz); }
uint32_t rtlsdr_get_sample_rate(void *device) { return rate_hz; }
int rtlsdr_set_center_freq(void *device, uint32_t hz) { return note(__func__, center_hz = hz); }
uint32_t rtlsdr_get_center_freq(void *device) { return center_hz; }
SETTER(rtlsdr_set_tuner_gain, int) SETTER(rtlsdr_set_tuner_gain_mode, int) SETTER(rtlsdr_set_bias_tee, int)
NOTHING(rtlsdr_close) NOTHING(rtlsdr_get_freq_correction) NOTHING(rtlsdr_get_index_by_serial)
NOTHING(rtlsdr_get_tuner_gain) NOTHING(rtlsdr_reset_buffer) NOTHING(rtlsdr_set_agc_mode)
NOTHING(rtlsdr_set_direct_sampling) NOTHING(rtlsdr_set_freq_correction) NOTHING(rtlsdr_set_tuner_bandwidth)
NOTHING(rtlsdr_set_testmode) NOTHING(rtlsdr_set_offset_tuning) NOTHING(rtlsdr_set_tuner_if_gain)
NOTHING(rtlsdr_set_xtal_freq)
int rtlsdr_cancel_async(void *device) { return !(cancelled = 1); }
int rtlsdr_read_async(void *device, void (*take)(unsigned char *, uint32_t, void *), void *context, uint32_t count,
                      uint32_t bytes) {
    // $RADIO_LOSES is the share of its samples that never arrive.
    const double slower = 1 / (1 - atof(getenv("RADIO_LOSES") ?: "0"));
    FILE *file = fopen(getenv("RADIO_FILE"), "rb");
    unsigned char *buffer = malloc(bytes = 32768);
    struct timespec due;
    clock_gettime(CLOCK_MONOTONIC, &due);
    for (cancelled = 0; !cancelled;) {
        const size_t read = fread(buffer, 1, bytes, file);
        due.tv_nsec += 1e9 * slower * read / 2 / rate_hz;
        due.tv_sec += due.tv_nsec / 1000000000, due.tv_nsec %= 1000000000;
        clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
        if (read) take(buffer, read, context);
        if (read < bytes) rewind(file);
    }
    return free(buffer), fclose(file);
}

int airspy_list_devices(uint64_t *serials, int count) { return serials && count && (*serials = 1), 1; }
int airspy_open(void **device) { return *device = &handle, 0; }
int airspy_open_sn(void **device, uint64_t serial) { return airspy_open(device); }
int airspy_get_samplerates(void *device, uint32_t *rates_hz, uint32_t count) {
    const int mini = !!getenv("RADIO_MINI");
    if (count) rates_hz[1] = mini ? 3000000 : 2500000;
    return *rates_hz = count ? (mini ? 6000000 : 10000000) : 2, 0;
}
SETTER(airspy_set_freq, uint32_t) SETTER(airspy_set_rf_bias, uint8_t) SETTER(airspy_set_lna_gain, uint8_t)
SETTER(airspy_set_mixer_gain, uint8_t) SETTER(airspy_set_vga_gain, uint8_t)
NOTHING(airspy_close) NOTHING(airspy_set_lna_agc) NOTHING(airspy_set_mixer_agc)

typedef struct { char **serials; int *ids, *indices, count; void **devices; int device_count; } device_list;
device_list *hackrf_device_list(void) { static device_list list = {.count = 1}; return &list; }
int hackrf_device_list_open(device_list *list, int index, void **device) { return *device = &handle, 0; }
int hackrf_open_by_serial(const char *serial, void **device) { return *device = &handle, 0; }
int hackrf_board_id_read(void *device, uint8_t *id) { return *id = 2, 0; }
int hackrf_version_string_read(void *device, char *text, uint8_t length) { return strcpy(text, "2023.01.1"), 0; }
int hackrf_board_partid_serialno_read(void *device, uint32_t *numbers) { return memset(numbers, 1, 24), 0; }
SETTER(hackrf_set_freq, uint64_t) SETTER(hackrf_set_sample_rate, double) SETTER(hackrf_set_antenna_enable, uint8_t)
SETTER(hackrf_set_lna_gain, uint32_t) SETTER(hackrf_set_vga_gain, uint32_t) SETTER(hackrf_set_amp_enable, uint8_t)
NOTHING(hackrf_init) NOTHING(hackrf_exit) NOTHING(hackrf_close) NOTHING(hackrf_device_list_free)
NOTHING(hackrf_set_baseband_filter_bandwidth) NOTHING(hackrf_si5351c_read)
