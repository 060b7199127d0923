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

/// The pattern of M + M^T without its diagonal.
struct Graph {
  std::vector<int> offsets, neighbours;
};

Graph graph_of(const Sparse<double>& symmetric) {
  Graph graph{{0}, {}};
  graph.neighbours.reserve(symmetric.nonZeros());
  for (Index j = 0; j < symmetric.cols(); ++j) {
    for (Sparse<double>::InnerIterator it(symmetric, j); it; ++it) {
      if (it.row() != j) graph.neighbours.push_back(it.index());
    }
    graph.offsets.push_back(static_cast<int>(graph.neighbours.size()));
  }
  return graph;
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
  const int n = static_cast<int>(graph.offsets.size()) - 1;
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

/// A dissection leaves the unknowns of a separator in any order. In that of their earliest
/// neighbours, each update of the factorization falls on few runs of them.
std::vector<int> with_separators_aligned(const Graph& graph, const std::vector<int>& dissected) {
  Ordering ordering = with_fill(graph, dissected);
  std::vector<int>& order = ordering.order;
  const int n = static_cast<int>(order.size());
  std::vector<int> earliest(n, n);
  for (int first = 0, end = 0; first < n; first = end) {
    end = ordering.end_of_supernode(first);
    std::stable_sort(order.begin() + first, order.begin() + end,
                     [&](int a, int b) { return earliest[a] < earliest[b]; });
    for (int k = first; k < end; ++k) {
      for (int p = graph.offsets[order[k]]; p < graph.offsets[order[k] + 1]; ++p) {
        earliest[graph.neighbours[p]] = std::min(earliest[graph.neighbours[p]], k);
      }
    }
  }
  return std::move(order);
}

std::vector<int> as_vector(const Permutation& permutation) {
  return {permutation.indices().begin(), permutation.indices().end()};
}

template <class Number> std::vector<int> minimum_degree_in(const Sparse<double>& symmetric) {
  Eigen::SparseMatrix<char, Eigen::ColMajor, Number> copy(symmetric.rows(), symmetric.cols());
  copy.resizeNonZeros(symmetric.nonZeros());
  std::copy_n(symmetric.outerIndexPtr(), symmetric.cols() + 1, copy.outerIndexPtr());
  std::copy_n(symmetric.innerIndexPtr(), symmetric.nonZeros(), copy.innerIndexPtr());
  typename Eigen::AMDOrdering<Number>::PermutationType permutation;
  Eigen::internal::minimum_degree_ordering(copy, permutation);
  const Number* order = permutation.indices().data();
  return {order, order + symmetric.cols()};
}

/// Eigen's AMD sums the neighbours' numbers into a hash of the index type, which overflows 32 bits
/// beside a node with thousands of neighbours, and then never ends.
std::vector<int> minimum_degree(const Sparse<double>& symmetric) {
  Index degree = 0;
  for (Index j = 0; j < symmetric.cols(); ++j)
    degree = std::max(degree, symmetric.col(j).nonZeros());
  return 4 * degree * symmetric.cols() < std::numeric_limits<int>::max()
             ? minimum_degree_in<int>(symmetric)
             : minimum_degree_in<std::int64_t>(symmetric);
}

/// AMD needs a stored one.
Sparse<double> with_diagonal(const Sparse<double>& pattern) {
  Sparse<double> identity(pattern.rows(), pattern.cols());
  identity.setIdentity();
  return pattern + identity;
}

std::vector<int> with_gaps_delayed(const Graph& graph, const RealVector& diagonal,
                                   std::vector<int> order) {
  if (diagonal.minCoeff() > 0) return order;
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
  return with_fill(graph_of(symmetric), as_vector(permutation.inverse()));
}

Ordering symmetric_ordering(const Sparse<double>& symmetric, bool equal_halves,
                            const Dissection& dissection) {
  const Graph graph = graph_of(symmetric);
  const RealVector diagonal = symmetric.diagonal();
  const auto completed = [&](std::vector<int> order) {
    return with_fill(graph, with_gaps_delayed(graph, diagonal, std::move(order)));
  };
  Ordering best = completed(diagonal.minCoeff() > 0 ? minimum_degree(symmetric)
                                                    : minimum_degree(with_diagonal(symmetric)));
  const double pays = equal_halves ? dissection_pays : unsymmetric_dissection_pays;
  if (dissection && best.work > pays * static_cast<double>(symmetric.nonZeros())) {
    Ordering nested =
        completed(with_separators_aligned(graph, dissection(graph.offsets, graph.neighbours)));
    if (nested.work < best.work) best = std::move(nested);
  }
  return best;
}

}  // namespace rirka
