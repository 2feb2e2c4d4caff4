// A SoapySDR receiver that plays a cf32 file in real time, with hardware time, an overflow and a stall.
//   driver=playback,file=PATH,time_ns=N,overflow_at=SAMPLE,overflow=SAMPLES,stall_at=SAMPLE,stall=SAMPLES
// The stall loses its samples without saying so, as a real one can. More of real drivers' ways:
//   pps=1      it has an external time source, and its time counts from 0 until it is set on the next pulse
//   pps=0      the same, with no cable;  with neither, it takes only a frequency reference, as a LimeSDR does
//   lock_at=T  ref_locked is false until that Unix time
// While a file PATH.unplugged exists, it sends nothing and cannot be found.
// As in SoapySDRPlay its AGC starts on, and a gain is ignored while it is.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <fstream>
#include <thread>

using Clock = std::chrono::steady_clock;

class Playback : public SoapySDR::Device {
public:
    explicit Playback(const SoapySDR::Kwargs &args) : args(args), file(args.at("file"), std::ios::binary) {}

    size_t getNumChannels(int direction) const override { return direction == SOAPY_SDR_RX; }
    std::vector<std::string> getStreamFormats(int, size_t) const override { return {SOAPY_SDR_CF32}; }
    SoapySDR::Stream *setupStream(int, const std::string &, const std::vector<size_t> &,
                                  const SoapySDR::Kwargs &) override {
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    int activateStream(SoapySDR::Stream *, int, long long, size_t) override {
        began = Clock::now();
        return 0;
    }
    void setSampleRate(int, size_t, double value) override { rate = value; }
    double getSampleRate(int, size_t) const override { return rate; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{1e3, 1e8}}; }
    void setFrequency(int, size_t, double value, const SoapySDR::Kwargs &) override { frequency = value; }
    double getFrequency(int, size_t) const override { return frequency; }
    bool hasHardwareTime(const std::string &) const override { return args.count("time_ns") || args.count("pps"); }
    long long getHardwareTime(const std::string &) const override {
        return args.count("pps") ? now_ns() - epoch_ns : time_ns();
    }
    void setHardwareTime(long long time, const std::string &what) override {
        if (what == "PPS" && number("pps") == 1) epoch_ns = (now_ns() / 1000000000 + 1) * 1000000000 - time;
    }
    std::vector<std::string> listClockSources() const override { return {"internal", "external"}; }
    std::vector<std::string> listTimeSources() const override {
        return args.count("pps") ? listClockSources() : std::vector<std::string>{};
    }
    std::vector<std::string> listSensors() const override { return {"ref_locked"}; }
    SoapySDR::ArgInfo getSensorInfo(const std::string &key) const override {
        auto info = text(key);
        info.value = readSensor(key);
        return info;
    }
    std::string readSensor(const std::string &) const override {
        return now_ns() / 1000000000 >= number("lock_at") ? "true" : "false";
    }
    bool hasGainMode(int, size_t) const override { return true; }
    void setGainMode(int, size_t, bool automatic) override { agc = automatic; }
    SoapySDR::Range getGainRange(int, size_t) const override { return {0, 60}; }
    void setGain(int, size_t, double value) override { note("gain", std::to_string(int(gain = agc ? -1 : value))); }
    double getGain(int, size_t) const override { return gain; }
    SoapySDR::ArgInfoList getSettingInfo() const override {
        auto info = text("biastee");
        info.type = SoapySDR::ArgInfo::BOOL;
        return {info};
    }
    void writeSetting(const std::string &key, const std::string &value) override { note(key, value); }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t count, int &flags, long long &time,
                   long) override {
        if (unplugged |= std::ifstream(args.at("file") + ".unplugged").good()) {
            std::this_thread::sleep_for(std::chrono::milliseconds(100));
            return SOAPY_SDR_TIMEOUT;
        }
        if (position == number("overflow_at")) {
            position += number("overflow");
            return SOAPY_SDR_OVERFLOW;
        }
        if (position == number("stall_at")) position += number("stall");
        long long wanted = std::min<long long>(count, 4096);
        for (const char *key : {"overflow_at", "stall_at"})
            if (number(key) > position) wanted = std::min(wanted, number(key) - position);
        const auto due = began + std::chrono::nanoseconds(std::llround(1e9 * (position + wanted) / rate));
        std::this_thread::sleep_until(std::min(due, Clock::now() + std::chrono::milliseconds(100)));
        if (Clock::now() < due) return SOAPY_SDR_TIMEOUT;
        if (!file.seekg(8 * position).read(static_cast<char *>(buffers[0]), 8 * wanted)) {
            std::this_thread::sleep_for(std::chrono::milliseconds(100));
            return SOAPY_SDR_TIMEOUT;
        }
        flags = args.count("time_ns") ? SOAPY_SDR_HAS_TIME : 0;
        time = time_ns();
        position += wanted;
        return wanted;
    }

private:
    static long long now_ns() { return std::chrono::system_clock::now().time_since_epoch() / std::chrono::nanoseconds(1); }
    static SoapySDR::ArgInfo text(const std::string &key) {
        SoapySDR::ArgInfo info;
        info.key = key;
        info.type = SoapySDR::ArgInfo::STRING;
        return info;
    }
    void note(const std::string &key, const std::string &value) const {
        std::ofstream(args.at("file") + ".log", std::ios::app) << key << "=" << value << "\n";
    }
    long long number(const std::string &key) const { return args.count(key) ? std::stoll(args.at(key)) : -1; }
    long long time_ns() const { return number("time_ns") + std::llround(1e9 * position / rate); }

    SoapySDR::Kwargs args;
    std::ifstream file;
    Clock::time_point began;
    long long position = 0, epoch_ns = now_ns();
    bool agc = true, unplugged = false;
    double rate = 1e6, frequency = 0, gain = 0;
};

static SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    const bool present = args.count("file") && !std::ifstream(args.at("file") + ".unplugged").good();
    return present ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{};
}
static SoapySDR::Device *make(const SoapySDR::Kwargs &args) {
    if (find(args).empty()) throw std::runtime_error("no such device");
    return new Playback(args);
}
static SoapySDR::Registry registry("playback", &find, &make, SOAPY_SDR_ABI_VERSION);
