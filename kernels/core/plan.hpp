// The plain tables that a plan fills. They depend on the pattern and on what is shared, never on an instance.
#pragma once

#include <cstdint>

#include "kernels/core/layout.hpp"
#include "kernels/core/slices.hpp"

namespace proxflock::kernels {

/// List i is the pairs (index[k], slot[k]) for k in [start[i], start[i + 1]).
struct Lists {
  const int* start;
  const int* index;
  const int* slot;
};

/// How the caller's stored values of a matrix reach the workspace.
struct Placement {
  int count;              ///< Stored values.
  const int* target;      ///< For each, an offset in the workspace. Duplicates get scratch of their own.
  int duplicate_count;    ///< Pairs in `duplicates`.
  const int* duplicates;  ///< (from, to): offsets to add up afterwards.
  bool has_gaps;          ///< Some entries of the workspace's matrix get no value, and are zero.
};

/// A column of L, below its diagonal. Where it is not a leaf, its diagonal entry precedes `start`.
struct FactorColumn {
  int node;   ///< Its KKT index.
  int start;  ///< An offset in the workspace: into A for a leaf, which is A's own entries, else into the
              ///< factor.
  int count;
  int rows;  ///< An offset into SparseTables::rows.
};

/// Earlier columns that have the same rows from a panel's first column down, and update it together.
struct Update {
  int sources;  ///< An offset, in pairs, into SparseTables::sources.
  int source_count;
  int rows;  ///< An offset into SparseTables::rows.
  int row_count;
  int inside;  ///< How many of the rows are columns of the panel.
};

/// Products of one uncommon entry of a leaf with a run of its entries, which all fall in one panel.
struct HeadUpdate {
  int node;     ///< The leaf's KKT index.
  int head;     ///< An offset in the workspace.
  int entries;  ///< Likewise.
  int count;    ///< So many of SparseTables::head_targets are its own.
};

/// A few neighbouring columns of one supernode, or a few leaves that are alike.
struct Panel {
  int first;
  int width;
  int common;   ///< The last rows of each column, which all of them have.
  int updates;  ///< An offset into SparseTables::updates.
  int update_count;
  int heads;  ///< An offset into SparseTables::heads.
  int head_count;
  int head_targets;  ///< An offset into SparseTables::head_targets.
};

/// A panel, as a team of several threads factors it: with a thread for each of its rows.
struct alignas(16) Front {
  int start;  ///< The offset of its first diagonal entry.
  int height;
  int width;
  int node;     ///< Of its first column. Those of its other rows follow in SparseTables::rows.
  int rows;     ///< An offset into SparseTables::rows.
  int sources;  ///< An offset into SparseTables::front_sources.
  int source_count;
  int ragged_count;  ///< The last sources, which have some of its rows past the mask, but not all.
};

/// Bit kMaskedRows of a mask stands for all the rows from there on.
inline constexpr int kMaskedRows = 63;

/// An earlier column that has entries in a front's columns.
struct alignas(16) FrontSource {
  int start;  ///< The offset of the first of those.
  int node;
  std::uint64_t mask;  ///< The front's rows that it has.
};

struct alignas(8) FrontRow {
  int front;
  int row;
};

/// Where a level's fronts start, and their rows. The fronts of one level depend on earlier levels alone.
struct alignas(8) Level {
  int fronts;
  int rows;
};

/// The symbolic LDL' of the KKT matrix. Columns are in the order of elimination; rows are KKT indices.
struct SparseTables {
  int leaf_count;  ///< The first columns: no other updates them, and they are not copied.
  const FactorColumn* columns;
  const int* rows;
  Lists entries;  ///< By column: (offset in the factor, offset of the entry of P or A that starts there).
  /// By row of a block, three numbers: the offsets in the factor of its entries with the block's two nodes,
  /// and the sign of the first.
  const int* axis_entries;

  // The supernodal schedule, for a team of one.
  int panel_count;
  int leaf_panel_count;       ///< The first panels.
  bool variables_are_leaves;  ///< All of them, and no row: the leaves are the columns of A.
  const HeadUpdate* heads;    ///< In the order of the panels.
  const int* head_targets;    ///< Where each of their products goes.
  const Panel* panels;
  const int* unaffected;  ///< By KKT index: how many panels after the leaves its weight leaves as they are.
  const Update* updates;
  const int* sources;  ///< Pairs: the offset of a column's first entry in the update, and its KKT index.

  // The schedule by levels of fronts, for larger teams that have no slices.
  int level_count;
  const Level* levels;  ///< One more than there are.
  const Front* fronts;
  const FrontRow* front_rows;
  const FrontSource* front_sources;
  const int* place;  ///< By KKT index: its place in `columns`.
};

/// The caller's rows that are bounds on one variable. They are none of the plan's m rows.
struct FoldTables {
  int count;
  Lists rows;        ///< By variable: (the caller's row, its sign)
  const int* given;  ///< By row: the caller's.
};

/// The cones' rows are the last of the m. To the KKT solvers each cone is a block: see kkt/blocks.hpp.
struct ConeTables {
  int count;
  int rows;
  int crew_bits;     ///< In a warp, 2^crew_bits threads share a cone.
  const int* heads;  ///< Each one's first KKT index, and one more.
};

/// What a constraint is to the searches.
enum Role : std::uint8_t {
  kFreeRole,
  kInequalityRole,
  kEqualityRole,
  kSlackRole,   ///< A variable that rests on its bound, while its rows are soft.
  kOwnedRole,   ///< A soft row of one variable, which has it as a part of its bounds.
  kSprungRole,  ///< A row that has a quadratic weight alone.
};

/// See presolve/columns.hpp.
struct PresolveTables {
  bool soft;  ///< A search meets kinks. Without them the tables after `role` are empty.
  int slack_count;
  int spring_count;     ///< The last columns of either search: rows again, for their quadratic weights.
  const int* role;      ///< By KKT index.
  const int* own;       ///< By variable: its row of kOwnedRole, its l1 row, or -1.
  const int* own_slot;  ///< Its entry in that row of A, or -1.
  Lists slacks;         ///< By row: (variable, slot in A)
};

struct ReductionTables {
  int count;     ///< Inequality constraints.
  int stride;    ///< `count`, rounded up to whole packs.
  int capacity;  ///< The most that may be active, in whole packs.
  int hopeless;  ///< With more violated at the start, a general method is the quicker way.
  int few;       ///< With at most so many inputs not zero, their responses are quicker than a solve.
  const int* inequalities;  ///< Their KKT indices; the last is repeated up to `stride`.
};

/// An equality that gives one of its variables from the others.
struct Link {
  int variable;
  int row;
  int slot;
};

struct PivotingTables {
  bool in_step;  ///< It has an instance in each lane, or in each thread.
  bool follows;  ///< It gets what full steps leave.
  int kept;      ///< The variables that are no slacks, and have no link.
  int count;     ///< Constraints.
  int link_count;
  int level_count;
  const int* variables;
  const int* columns;  ///< The constraints' KKT indices.
  const int* p_slots;  ///< For the sparse solver: a square of the kept variables' slots in P, or -1.
  const Link* links;   ///< By level. A link's other variables are kept, or of earlier levels.
  const int* levels;   ///< Where each starts, and one more.
  // Where there are links. A linked variable is known by its link, and a row's entry by its slot in A.
  const int* link_of;  ///< By variable, or -1.
  Lists linked;        ///< By KKT index: a variable's entries in others' links, and a row's of other linked
                       ///< variables.
  Lists coupled;       ///< By variable: its entries in P with linked variables.
  Lists unlinked;      ///< By link: (kept variable, slot)
};

/// The entries of a row of P before its diagonal, where they are neighbours in the row and in their slots.
struct Strip {
  int first;
  int count;
  int slot;
};

struct Plan {
  int n;
  int m;            ///< The rows of A and then of G, which are one matrix in the workspace.
  int constraints;  ///< n + m, and n more with an l1 term.
  int parameters;
  bool soft;     ///< There are soft rows or an l1 term.
  bool relaxes;  ///< A stage may soften the rows, and so needs the soft terms' workspace.
  bool shared_p;
  bool shared_matrices;  ///< P, A and G.
  bool dense;            ///< The KKT solver. A is then row-major, and P its lower triangle by columns.
  bool reduced;          ///< `auto` tries the shared reduction first. `reduction` is filled.
  bool pivots;           ///< `auto` tries active/pivoting.hpp. `pivoting` is filled.
  bool full_steps;       ///< `auto` tries active/full_steps.hpp.
  bool by_threads;       ///< It is tiny and dense, and a GPU gives an instance one thread where it can.
  bool has_lower_p;      ///< The caller's P stores entries below the diagonal.
  int p_size;
  int a_size;
  Lists a_rows;     ///< (column, slot in A)
  Lists a_columns;  ///< (row, slot in A)
  Lists p_columns;  ///< (row, slot in P), for both triangles.
  const int* p_diagonal;
  bool p_has_strips;  ///< In every row, as where P is dense, banded or in blocks. For the sparse solver.
  const Strip* p_strips;
  Placement
      p_placement;  ///< Entries below the diagonal go to the start of the factor, at their mirror's slot.
  Placement a_placement;  ///< Its `has_gaps` speaks for G too.
  Placement g_placement;
  ConeTables cones;
  SparseTables sparse;
  SliceTables slices;
  FoldTables folding;
  PresolveTables presolve;
  ReductionTables reduction;
  PivotingTables pivoting;
  WorkspaceLayout layout;
};

/// Calls `visit` with a reference to each table's pointer, so that a back end can move the tables.
template <class Visit>
void for_each_table(Plan& plan, Visit visit) {
  SparseTables& sparse = plan.sparse;
  const auto all = [&](auto&... tables) { (visit(tables), ...); };
  const auto lists = [&](auto&... each) { (all(each.start, each.index, each.slot), ...); };
  lists(plan.a_rows, plan.a_columns, plan.p_columns, sparse.entries);
  all(plan.p_diagonal, plan.p_strips, plan.p_placement.target, plan.p_placement.duplicates,
      plan.a_placement.target, plan.a_placement.duplicates);
  all(sparse.columns, sparse.rows, sparse.panels, sparse.unaffected, sparse.heads, sparse.head_targets,
      sparse.updates, sparse.sources);
  all(plan.g_placement.target, plan.g_placement.duplicates, plan.cones.heads, sparse.axis_entries);
  all(sparse.levels, sparse.fronts, sparse.front_rows, sparse.front_sources, sparse.place);
  all(plan.slices.phases, plan.slices.slices, plan.slices.targets, plan.slices.heads, plan.slices.tails);
  lists(plan.folding.rows, plan.presolve.slacks, plan.pivoting.linked, plan.pivoting.coupled,
        plan.pivoting.unlinked);
  all(plan.folding.given, plan.presolve.role, plan.presolve.own, plan.presolve.own_slot);
  PivotingTables& pivoting = plan.pivoting;
  all(plan.reduction.inequalities, pivoting.variables, pivoting.columns, pivoting.p_slots, pivoting.links,
      pivoting.levels, pivoting.link_of);
}

/// A tiny n is fixed at compile time, where its loops would be mostly overhead beside the lanes' arithmetic.
inline constexpr int kLeastTinySize = 2;
inline constexpr int kMostTinySize = 8;
inline constexpr int kLeastTinyLanes = 4;

constexpr bool is_tiny(int n) { return n >= kLeastTinySize && n <= kMostTinySize; }

/// The leading rows, which are A's.
PROXFLOCK_SHARED_INLINE int plain_rows(const Plan& plan) { return plan.m - plan.cones.rows; }

/// The caller's rows of A.
PROXFLOCK_SHARED_INLINE int given_rows(const Plan& plan) { return plain_rows(plan) + plan.folding.count; }

/// The KKT index of the first cone's first row.
PROXFLOCK_SHARED_INLINE int first_cone_row(const Plan& plan) { return plan.n + plain_rows(plan); }

/// The sparse solver's unknowns: the variables, the rows, and two nodes for each block.
PROXFLOCK_SHARED_INLINE int kkt_size(const Plan& plan) { return plan.n + plan.m + 2 * plan.cones.count; }

/// Whether some constraint's boundary is curved. An active set alone then does not give the solution.
PROXFLOCK_SHARED_INLINE bool is_curved(const Plan& plan) { return plan.cones.count > 0; }

/// The length of a vector by column: the KKT indices, and where there are springs, the rows again.
PROXFLOCK_SHARED_INLINE int column_span(const Plan& plan) {
  return plan.n + (plan.presolve.spring_count > 0 ? 2 : 1) * plan.m;
}

/// The most columns in a panel: with a few rows of them, they fill the vector registers.
inline constexpr int kPanelWidth = 4;
/// The columns of one update: enough to amortise a tile's loads and stores, and few enough to stay in cache.
inline constexpr int kMostSources = 50;

/// The entries of a row of active/stored_solves.hpp.
PROXFLOCK_SHARED_INLINE long stored_solve_length(const Plan& plan) { return plan.n + 2L * plan.m; }

}  // namespace proxflock::kernels
