// The first kernel: draw a pack's next attempts, and sort them into rounds of attempts that commute.
//
// An attempt goes into an early round that has a free slot, and that is later than the rounds of all earlier attempts
// within reach of it. One block serves one pack. It takes the attempts in groups, one for each thread. Those of a
// group that are within reach of each other must be placed in their order, so a group takes a few passes.
//
// Once an attempt finds no slot, the list ends before it. Later attempts that got one leave it vacant, and the next
// list draws them again. The very first attempt always finds one. It may lose races to the others of its group, but
// they cannot fill the list, since layout.py makes ROUNDS x SLOTS >= SORTERS.
//
// Threads race for slots, so the list differs from run to run. The state that it leads to does not.

// What the threads of a block share. In a pass they write `first_left_out` and `unfinished_pass` only between its two
// barriers, so all threads read the same values outside them, and leave their loops together.
struct Board {
  u32 claims[CAPACITY];                 // By row, the highest claim so far. See `place_group`.
  u32 asked[ROUNDS];                    // By round, how many attempts asked for a slot. The first SLOTS got one.
  u32 first_left_out;                   // The number of the first attempt that is not for this list.
  u32 unfinished_pass;                  // The latest pass after which some attempt still waited.
  u32 rounds_in_use;
  unsigned short next_round[CAPACITY];  // By row, the round after that of its latest attempt.
};
static_assert(sizeof(Board) == BOARD_BYTES, "layout.py must know the size of the board");

// What a thread remembers from one group to the next.
struct ThreadState {
  u32 passes;  // The number made so far. It is the same in all threads.
  // The thread found the round before this one full. To save time it tries no earlier one, even if that has room.
  u32 open_round;
};

struct Place {
  u32 round, slot;  // The round is ROUNDS if there is no place.
};

INLINE u32 row_at(u32 row, int offset, u32 rows) {
  // Numbers below zero are huge, so the lesser of two candidates is the one on the ring.
  u32 found = min(row + offset, offset < 0 ? row + offset + rows : row + offset - rows);
  // That needs rows >= REACH. Only a very short lattice has fewer, since the continuum's reach is 1.
  return CAPACITY < REACH ? (row + offset + REACH * rows) % rows : found;
}

INLINE Place take_slot(Board &board, u32 round, ThreadState &own) {
  for (; round < ROUNDS; round++) {
    u32 slot = atomicAdd(&board.asked[round], 1u);
    if (slot < SLOTS) return {round, slot};
    own.open_round = round + 1;
  }
  return {ROUNDS, 0};
}

// Find a place for this thread's attempt, if it is `waiting` for one. All threads of the block must call this.
INLINE Place place_group(Board &board, u32 number, u32 row, u32 rows, bool waiting, ThreadState &own) {
  Place place = {ROUNDS, 0};
  do {
    // A claim is higher than those of earlier passes, so none needs clearing. Within a pass, the earlier
    // attempt has the higher claim.
    u32 claim = ++own.passes * SORTERS - threadIdx.x;
    if (waiting) atomicMax(&board.claims[row], claim);
    __syncthreads();

    if (waiting) {
      u32 highest = 0;
#pragma unroll
      for (int offset = -REACH; offset <= REACH; offset++)
        highest = max(highest, board.claims[row_at(row, offset, rows)]);
      if (highest == claim) {
        // No earlier attempt within reach still waits, and no other thread touches these rows in this pass.
        u32 earliest = own.open_round;
#pragma unroll
        for (int offset = -REACH; offset <= REACH; offset++)
          earliest = max(earliest, (u32)board.next_round[row_at(row, offset, rows)]);
        place = take_slot(board, earliest, own);
        // If there was no place, this also shuts out every later attempt within reach.
        board.next_round[row] = place.round + 1;
        if (place.round == ROUNDS) atomicMin(&board.first_left_out, number);
        waiting = false;
      } else {
        atomicMax(&board.unfinished_pass, own.passes);
      }
    }
    __syncthreads();
  } while (board.unfinished_pass == own.passes);
  return place;
}

extern "C" __global__ void __launch_bounds__(SORTERS) sort_attempts(ARGUMENTS) {
  Board &board = *reinterpret_cast<Board *>(shared_memory);
  const u32 pack = blockIdx.x;
  const u32 rows = rows_of(rows_in_use, pack);
  const u32 begin = done[pack];
  const u32 end = attempts[pack];
  Slot *list = lists + (u64)pack * ROUNDS * SLOTS;

  for (u32 row = threadIdx.x; row < rows; row += SORTERS) {
    board.claims[row] = 0;
    board.next_round[row] = 0;
  }
  for (u32 round = threadIdx.x; round < ROUNDS; round += SORTERS) board.asked[round] = 0;
  if (threadIdx.x == 0) {
    board.first_left_out = end;
    board.rounds_in_use = 0;
    board.unfinished_pass = 0;
  }
  __syncthreads();

  const u32 key[2] = {keys[2 * pack], keys[2 * pack + 1]};
  const u64 counter = drawn[pack];
  u32 dither;
  draw_dither(key, counter, rows, &dither);

  ThreadState own = {0, 0};
  u32 rounds_in_use = 0;
  for (u32 first = begin; first < board.first_left_out; first += SORTERS) {
    const u32 number = first + threadIdx.x;
    u32 attempt[1 + WORDS];
    draw_attempt(key, counter, number, rows, dither, attempt);
    const Place place = place_group(board, number, attempt[0], rows, number < end, own);

    if (place.round < ROUNDS) {
      Slot slot;
      slot.row = number < board.first_left_out ? attempt[0] : VACANT;
#pragma unroll
      for (int k = 0; k < WORDS; k++) slot.words[k] = attempt[1 + k];
      list[place.round * SLOTS + place.slot] = slot;
      rounds_in_use = max(rounds_in_use, place.round + 1);
    }
  }
  atomicMax(&board.rounds_in_use, rounds_in_use);
  __syncthreads();

  for (u32 index = threadIdx.x; index < board.rounds_in_use * SLOTS; index += SORTERS)
    if (index % SLOTS >= board.asked[index / SLOTS]) list[index] = Slot{VACANT, {}};
  if (threadIdx.x == 0) summaries[pack] = {board.rounds_in_use, board.first_left_out};
}
