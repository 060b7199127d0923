#include "solve/ordering.hpp"

#include <Eigen/OrderingMethods>
#include <algorithm>
#include <numeric>
#include <stdexcept>
#include <utility>

namespace rirka {
namespace {

using Permutation = Eigen::PermutationMatrix<Eigen::Dynamic, Eigen::Dynamic, int>;

/// Work per edge of the graph from which a dissection can repay its own time. 3D meshes pass it
/// at some thousand unknowns, 2D meshes at about a million.
constexpr double dissection_pays = 1e4;
/// An unsymmetric model has two triangles to compute, and often at complex shifts.
constexpr double unsymmetric_dissection_pays = 2e3;

/// The share of the entries between two nodes of a mesh that exists. In a scalar mesh it is a
/// third.
constexpr double least_coupling = 0.45;

/// A symmetric pattern without its diagonal, between groups of so many adjacent unknowns.
struct Graph {
  Graph(const Sparse<double>& symmetric, int group_size) : group(group_size) {
    std::vector<int> seen(symmetric.cols() / group, -1);
    neighbours.reserve(symmetric.nonZeros() / group);
    const int *columns = symmetric.outerIndexPtr(), *rows = symmetric.innerIndexPtr();
    for (int j = 0; j < length(seen); ++j, columns += group) {
      seen[j] = j;
      for (int k = columns[0]; k < columns[group]; ++k) {
        const int i = group > 1 ? rows[k] / group : rows[k];
        if (std::exchange(seen[i], j) != j) neighbours.push_back(i);
      }
      offsets.push_back(static_cast<int>(neighbours.size()));
    }
  }
  [[nodiscard]] int size() const { return static_cast<int>(offsets.size()) - 1; }
  /// With the diagonal.
  [[nodiscard]] Index entries() const { return length(neighbours) + size(); }

  int group;
  std::vector<int> offsets{0}, neighbours;
};

/// Of the nodes of a shell or a solid, or else of the unknowns. An ordering finds nodes by itself
/// only if none of their entries has cancelled.
Graph graph_of_nodes(const Sparse<double>& symmetric) {
  for (const int group : {6, 3}) {
    if (symmetric.cols() % group != 0) continue;
    Graph nodes(symmetric, group);
    const auto places = static_cast<double>(nodes.entries()) * group * group;
    if (static_cast<double>(symmetric.nonZeros()) >= least_coupling * places) return nodes;
  }
  return {symmetric, 1};
}

std::vector<int> steps_of(const std::vector<int>& order, int n) {
  std::vector<int> step_of(n, -1);
  for (int k = 0; k < n; ++k) {
    if (length(order) != n || order[k] < 0 || order[k] >= n || step_of[order[k]] != -1) {
      throw std::invalid_argument("the dissection did not return a permutation");
    }
    step_of[order[k]] = k;
  }
  return step_of;
}

/// Liu's elimination tree, renumbered so that each subtree is a range that ends in its root.
Ordering in_postorder(const Graph& graph, const std::vector<int>& order) {
  const int n = graph.size();
  const std::vector<int> step_of = steps_of(order, n);
  std::vector<int> parent(n, n), ancestor(n, n), size(n + 1, 1);
  for (int k = 0; k < n; ++k) {
    for (int p = graph.offsets[order[k]]; p < graph.offsets[order[k] + 1]; ++p) {
      for (int i = step_of[graph.neighbours[p]]; i < k; i = std::exchange(ancestor[i], k)) {
        if (ancestor[i] == n) parent[i] = k;
      }
    }
  }
  for (int k = 0; k < n; ++k) size[parent[k]] += size[k];
  std::vector<int> place(n + 1, -1), free_below(n + 1, n);
  Ordering result{std::vector<int>(n), 0, 0, std::vector<int>(n), {}};
  for (int k = n - 1; k >= 0; --k) {
    free_below[k] = place[k] = free_below[parent[k]] - 1;
    free_below[parent[k]] -= size[k];
    result.order[place[k]] = order[k];
    result.parent[place[k]] = place[parent[k]];
  }
  return result;
}

/// Column counts by the method of Gilbert, Ng and Peyton: a row adds one along the path from each
/// of its entries to the root, less what the path shares with that of the entry before.
Ordering with_fill(const Graph& graph, const std::vector<int>& order) {
  Ordering result = in_postorder(graph, order);
  const std::vector<int>& parent = result.parent;
  const int n = static_cast<int>(parent.size());
  const std::vector<int> step_of = steps_of(result.order, n);
  std::vector<int> change(n), previous(n, -1), set(n);
  std::iota(set.begin(), set.end(), 0);
  const auto count_entry = [&](int row, int column) {
    ++change[column];
    int common = std::exchange(previous[row], column);
    if (common < 0) return;
    while (set[common] != common) common = set[common] = set[set[common]];
    --change[common];
  };
  for (int j = 0; j < n; ++j) {
    count_entry(j, j);
    for (int p = graph.offsets[result.order[j]]; p < graph.offsets[result.order[j] + 1]; ++p) {
      if (step_of[graph.neighbours[p]] > j) count_entry(step_of[graph.neighbours[p]], j);
    }
    if (parent[j] >= 0) set[j] = parent[j];
  }
  for (int j = 0; j < n; ++j) {
    if (parent[j] >= 0) change[parent[j]] += change[j] - 1;
    result.fill += change[j];
    result.work += static_cast<double>(change[j]) * change[j];
  }
  result.counts = std::move(change);
  return result;
}

std::vector<int> as_vector(const Permutation& permutation) {
  return {permutation.indices().begin(), permutation.indices().end()};
}

template <class Number> std::vector<int> minimum_degree_in(const Graph& graph) {
  const int n = graph.size();
  // AMD needs a stored diagonal.
  Eigen::SparseMatrix<char, Eigen::ColMajor, Number> copy(n, n);
  copy.resizeNonZeros(graph.entries());
  Number* row = copy.innerIndexPtr();
  for (int j = 0; j < n; ++j) {
    *row++ = j;
    for (int k = graph.offsets[j]; k < graph.offsets[j + 1]; ++k) *row++ = graph.neighbours[k];
    copy.outerIndexPtr()[j + 1] = graph.offsets[j + 1] + j + 1;
  }
  typename Eigen::AMDOrdering<Number>::PermutationType permutation;
  Eigen::internal::minimum_degree_ordering(copy, permutation);
  const Number* order = permutation.indices().data();
  return {order, order + n};
}

/// Eigen's AMD sums the neighbours' numbers into a hash of the index type, which overflows 32 bits
/// beside a node with thousands of neighbours, and then never ends.
std::vector<int> minimum_degree(const Graph& graph) {
  Index degree = 0;
  for (int j = 0; j < graph.size(); ++j)
    degree = std::max<Index>(degree, graph.offsets[j + 1] - graph.offsets[j] + 1);
  return 4 * degree * graph.size() < std::numeric_limits<int>::max()
             ? minimum_degree_in<int>(graph)
             : minimum_degree_in<std::int64_t>(graph);
}

std::vector<int> with_gaps_delayed(const Graph& graph, const RealVector& diagonal,
                                   std::vector<int> order) {
  std::vector<int> turn = steps_of(order, static_cast<int>(diagonal.size()));
  for (int j = 0; j < diagonal.size(); ++j) {
    for (int p = graph.offsets[j]; diagonal(j) == 0 && p < graph.offsets[j + 1]; ++p) {
      const int neighbour = graph.neighbours[p];
      if (diagonal(neighbour) > 0) turn[j] = std::max(turn[j], turn[neighbour]);
    }
  }
  std::stable_sort(order.begin(), order.end(), [&](int a, int b) {
    return std::pair(turn[a], diagonal(a) == 0) < std::pair(turn[b], diagonal(b) == 0);
  });
  return order;
}

}  // namespace

Ordering choose_ordering(const Sparse<double>& matrix, bool diagonal_pivots,
                         const Dissection& dissection) {
  const Sparse<double> symmetric = matrix + Sparse<double>(matrix.transpose());
  if (diagonal_pivots) return symmetric_ordering(symmetric, false, dissection);
  Permutation permutation;
  // COLAMD bounds the fill whichever rows become pivots. Its result is the inverse of AMD's.
  Eigen::COLAMDOrdering<int>()(matrix, permutation);
  return with_fill({symmetric, 1}, as_vector(permutation.inverse()));
}

Ordering symmetric_ordering(const Sparse<double>& symmetric, bool equal_halves,
                            const Dissection& dissection) {
  const RealVector diagonal = symmetric.diagonal();
  const bool gaps = !(diagonal.minCoeff() > 0);
  const Graph graph = gaps ? Graph(symmetric, 1) : graph_of_nodes(symmetric);
  const auto completed = [&](const std::vector<int>& order) {
    return with_fill(graph, gaps ? with_gaps_delayed(graph, diagonal, order) : order);
  };
  Ordering best = completed(minimum_degree(graph));
  const double pays = equal_halves ? dissection_pays : unsymmetric_dissection_pays;
  const double work = std::pow(graph.group, 3) * best.work;
  if (dissection && work > pays * static_cast<double>(graph.entries())) {
    Ordering nested = completed(dissection(graph.offsets, graph.neighbours));
    if (nested.work < best.work) best = std::move(nested);
  }
  if (graph.group == 1) return best;
  std::vector<int> order;
  for (const int node : best.order) {
    for (int k = 0; k < graph.group; ++k) order.push_back(graph.group * node + k);
  }
  return with_fill({symmetric, 1}, order);
}

}  // namespace rirka
