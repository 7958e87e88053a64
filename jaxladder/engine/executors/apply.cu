// The second kernel: make the attempts of a pack's list, one round at a time.
//
// A block takes one slice of the pack, which is SLICE entries of every row and plane. It keeps that slice in shared
// memory from the first round to the last. A row of the slice is cut into cells, and each thread makes the attempt
// of one slot on one cell. All slices of a pack follow the same list.

constexpr u32 SLICES = (WIDTH + SLICE - 1) / SLICE;  // The last one may reach beyond the pack's entries.
constexpr u32 CELLS_PER_ROW = SLICE / CELL;
constexpr u32 CELL_BYTES = 4 * CELL * PLANES;

// The alignment lets a thread move up to 16 bytes with one instruction.
struct alignas(CELL_BYTES % 16 == 0 ? 16 : CELL_BYTES % 8 == 0 ? 8 : 4) Cell {
  u32 values[CELL][PLANES];
};

// The cells that one thread works on, which have the same place in every row.
struct Strand {
  Cell *cells;  // That of row r is cells[r * CELLS_PER_ROW].
  u32 first_entry;
  u32 multipliers[CELL][WORDS];
};

// Entries beyond the pack's are worked on like the others, which saves a branch. They are never stored.
INLINE bool is_in_pack(u32 entry) { return WIDTH % SLICE == 0 || entry < WIDTH; }

INLINE Cell load_cell(const u32 *row, u32 first_entry) {
  Cell cell;
#pragma unroll
  for (u32 k = 0; k < CELL; k++)
#pragma unroll
    for (u32 plane = 0; plane < PLANES; plane++)
      cell.values[k][plane] = is_in_pack(first_entry + k) ? row[plane * WIDTH + first_entry + k] : 0;
  return cell;
}

INLINE void store_cell(const Cell cell, u32 *row, u32 first_entry) {
#pragma unroll
  for (u32 k = 0; k < CELL; k++)
#pragma unroll
    for (u32 plane = 0; plane < PLANES; plane++)
      if (is_in_pack(first_entry + k)) row[plane * WIDTH + first_entry + k] = cell.values[k][plane];
}

#if COUNTS_PASSAGES
// Add each increment to those ladders of one entry that its mask names.
INLINE void count_passages(const u32 *masks, u32 entry, u64 *passages) {
  const int offsets[INCREMENTS] = INCREMENT_OFFSETS, amounts[INCREMENTS] = INCREMENT_AMOUNTS;
#pragma unroll
  for (int increment = 0; increment < INCREMENTS; increment++)
    for (u32 bits = masks[increment]; bits; bits &= bits - 1) {
      u32 ladder = entry * LADDERS_PER_ENTRY + __ffs(bits) - 1;
      // Another attempt of this round may add to the same number. The passages are signed, and wrap round as such.
      if (ladder < PACK) atomicAdd(&passages[offsets[increment] + ladder], (u64)(i64)amounts[increment]);
    }
}
#endif

INLINE void make_attempt(const Slot slot, const Strand &strand, const u32 *limits, u32 rows, u64 *passages) {
  u32 window_rows[READS];
  find_window(slot.row, rows, window_rows);
  Cell before[READS], after[WRITES];
#pragma unroll
  for (u32 place = 0; place < READS; place++) before[place] = strand.cells[window_rows[place] * CELLS_PER_ROW];

#pragma unroll
  for (u32 k = 0; k < CELL; k++) {
    u32 window[READS * PLANES], results[WRITES * PLANES];
#pragma unroll
    for (u32 i = 0; i < READS * PLANES; i++) window[i] = before[i / PLANES].values[k][i % PLANES];
    const u32 entry = is_in_pack(strand.first_entry + k) ? strand.first_entry + k : 0;
    attempt(window, slot.words, strand.multipliers[k], limits, slot.row, rows, entry, results);
#pragma unroll
    for (u32 i = 0; i < WRITES * PLANES; i++) after[i / PLANES].values[k][i % PLANES] = results[i];
#if COUNTS_PASSAGES
    if (slot.row >= FIRST_COUNTED_ROW && is_in_pack(strand.first_entry + k)) {
      u32 masks[INCREMENTS];
      find_passages(window, results, slot.words, strand.multipliers[k], limits, slot.row, entry, masks);
      count_passages(masks, entry, passages);
    }
#endif
  }

#pragma unroll
  for (u32 place = 0; place < WRITES; place++)
    strand.cells[window_rows[FIRST_WRITTEN + place] * CELLS_PER_ROW] = after[place];
}

extern "C" __global__ void __launch_bounds__(SLOTS * CELLS_PER_ROW) apply_rounds(ARGUMENTS) {
  const u32 pack = blockIdx.x / SLICES;
  const u32 slice = blockIdx.x % SLICES;
  const u32 own_slot = threadIdx.x / CELLS_PER_ROW;
  const u32 own_cell = threadIdx.x % CELLS_PER_ROW;
  const Summary summary = summaries[pack];
  if (summary.rounds == 0) return;
  const u32 rows = rows_of(rows_in_use, pack);

  Strand strand;
  strand.cells = reinterpret_cast<Cell *>(shared_memory) + own_cell;
  strand.first_entry = slice * SLICE + own_cell * CELL;
#pragma unroll
  for (u32 k = 0; k < CELL; k++)
    draw_multipliers(keys + 2 * pack, drawn[pack], strand.first_entry + k, strand.multipliers[k]);

#if LIMITS_DIFFER_BY_ROW || LIMITS > 32
  const u32 *limits = all_limits + (u64)pack * LIMITS;
#else
  // These few stay in registers.
  u32 limits[LIMITS];
#pragma unroll
  for (u32 k = 0; k < LIMITS; k++) limits[k] = all_limits[(u64)pack * LIMITS + k];
#endif

  u32 *state = states + (u64)pack * CAPACITY * PLANES * WIDTH;
  for (u32 row = own_slot; row < rows; row += SLOTS)
    strand.cells[row * CELLS_PER_ROW] = load_cell(state + row * PLANES * WIDTH, strand.first_entry);

  u64 *own_passages = nullptr;
#if COUNTS_PASSAGES
  own_passages = passages + (u64)pack * PASSAGE_COUNTS;
#endif
  const Slot *place_in_list = lists + (u64)pack * ROUNDS * SLOTS + own_slot;
  Slot next = *place_in_list;
  __syncthreads();
#pragma unroll 2
  for (u32 rounds_left = summary.rounds; rounds_left > 0; rounds_left--) {
    // The next round's slot is fetched now, so that this round's work hides the wait for it.
    const Slot slot = next;
    place_in_list += SLOTS;
    if (rounds_left > 1) next = *place_in_list;
    if (slot.row != VACANT) make_attempt(slot, strand, limits, rows, own_passages);
    __syncthreads();
  }

  for (u32 row = own_slot; row < rows; row += SLOTS)
    store_cell(strand.cells[row * CELLS_PER_ROW], state + row * PLANES * WIDTH, strand.first_entry);
  if (slice == 0 && threadIdx.x == 0) done[pack] = summary.end;
}
