// A shadow of each byte that a fused kernel touches, for test_races.py.
//
// Two touches of a byte in one launch race if one is a write and nothing orders them. A barrier
// orders the steps of one block, and nothing orders two blocks.
#include <cstddef>
#include <unordered_map>

namespace {
constexpr long NONE = -1, SEVERAL = -2;

// Who has read a byte, or who has written it: in any step, and in the latest.
struct Users {
    long block = NONE, step = NONE, thread = NONE;

    bool unordered_with(long b, long s, long t) const {
        return block != NONE && (block != b || (step == s && thread != t));
    }
    void add(long b, long s, long t) {
        block = block == NONE || block == b ? b : SEVERAL;
        thread = step != s || thread == t ? t : SEVERAL;
        step = s;
    }
};
struct Byte { Users readers, writers; };
std::unordered_map<size_t, Byte> bytes;
}

extern "C" {
long shadow_touches, shadow_races, shadow_ignores_barriers;

void shadow_new_launch() { bytes.clear(); }

void shadow_touch(size_t address, size_t size, bool writes, long block, long step, long thread) {
    if (shadow_ignores_barriers) step = 0;
    ++shadow_touches;
    for (size_t at = address; at < address + size; ++at) {
        Byte& byte = bytes[at];
        shadow_races += byte.writers.unordered_with(block, step, thread) ||
                        (writes && byte.readers.unordered_with(block, step, thread));
        (writes ? byte.writers : byte.readers).add(block, step, thread);
    }
}
}
