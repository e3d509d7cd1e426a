//! Changes to a `Vec` or a `VecDeque`.

use std::collections::VecDeque;

use super::Part;

/// Panics at the model's own line, and in the same words whether or not anything is being saved.
#[track_caller]
#[inline]
fn check_index(is_valid: bool, action: &str, index: usize, len: usize) {
    assert!(is_valid, "cannot {action} at index {index}, as the length is {len}");
}

impl<S, T, F> Part<'_, S, Vec<T>, F>
where
    T: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut Vec<T> + Copy + Send + 'static,
{
    /// Appends an element.
    pub fn push(&mut self, value: T) {
        self.change(|_| (), |vec| vec.push(value), |vec, ()| drop(vec.pop()));
    }

    /// Removes the last element.
    pub fn pop(&mut self) -> Option<T> {
        self.change(|vec| vec.last().cloned(), Vec::pop, Vec::extend)
    }

    /// Inserts an element at `index`. Panics if that is past the end.
    #[track_caller]
    pub fn insert(&mut self, index: usize, value: T) {
        check_index(index <= self.len(), "insert", index, self.len());
        self.change(|_| (), |vec| vec.insert(index, value), move |vec, ()| drop(vec.remove(index)));
    }

    /// Removes the element at `index`. Panics if there is none.
    #[track_caller]
    pub fn remove(&mut self, index: usize) -> T {
        check_index(index < self.len(), "remove", index, self.len());
        let undo = move |vec: &mut Vec<T>, value| vec.insert(index, value);
        self.change(|vec| vec[index].clone(), |vec| vec.remove(index), undo)
    }

    /// Removes the element at `index` and puts the last in its place. Panics if there is none.
    #[track_caller]
    pub fn swap_remove(&mut self, index: usize) -> T {
        check_index(index < self.len(), "remove", index, self.len());
        let undo = move |vec: &mut Vec<T>, value| {
            let last = vec.len();
            vec.push(value);
            vec.swap(index, last);
        };
        self.change(|vec| vec[index].clone(), |vec| vec.swap_remove(index), undo)
    }
}

impl<S, T, F> Part<'_, S, VecDeque<T>, F>
where
    T: Clone + Send + 'static,
    F: Fn(&mut S) -> &mut VecDeque<T> + Copy + Send + 'static,
{
    /// Adds an element at the back.
    pub fn push_back(&mut self, value: T) {
        self.change(|_| (), |queue| queue.push_back(value), |queue, ()| drop(queue.pop_back()));
    }

    /// Adds an element at the front.
    pub fn push_front(&mut self, value: T) {
        self.insert(0, value);
    }

    /// Saves the front element, if there is one, and returns it for writing.
    pub fn front_mut(&mut self) -> Option<&mut T> {
        self.get_mut(0)
    }

    /// Removes the back element.
    pub fn pop_back(&mut self) -> Option<T> {
        self.change(|queue| queue.back().cloned(), VecDeque::pop_back, VecDeque::extend)
    }

    /// Removes the front element.
    pub fn pop_front(&mut self) -> Option<T> {
        self.remove(0)
    }

    /// Inserts an element at `index`. Panics if that is past the end.
    #[track_caller]
    pub fn insert(&mut self, index: usize, value: T) {
        check_index(index <= self.len(), "insert", index, self.len());
        let undo = move |queue: &mut VecDeque<T>, ()| drop(queue.remove(index));
        self.change(|_| (), |queue| queue.insert(index, value), undo);
    }

    /// Removes the element at `index`, if there is one.
    pub fn remove(&mut self, index: usize) -> Option<T> {
        let undo = move |queue: &mut VecDeque<T>, removed| {
            if let Some(value) = removed {
                queue.insert(index, value);
            }
        };
        self.change(|queue| queue.get(index).cloned(), |queue| queue.remove(index), undo)
    }
}

macro_rules! list_part {
    ($list:ident, $last_mut:ident) => {
        impl<S, T, F> Part<'_, S, $list<T>, F>
        where
            T: Clone + Send + 'static,
            F: Fn(&mut S) -> &mut $list<T> + Copy + Send + 'static,
        {
            /// Saves the element at `index`, if there is one, and returns it for writing.
            pub fn get_mut(&mut self, index: usize) -> Option<&mut T> {
                self.collection.get(index)?;
                self.save(|list| list[index].clone(), move |list, old| list[index] = old);
                self.collection.get_mut(index)
            }

            /// Saves the last element, if there is one, and returns it for writing.
            pub fn $last_mut(&mut self) -> Option<&mut T> {
                self.get_mut(self.len().checked_sub(1)?)
            }

            /// Swaps two elements. Panics if either is not there.
            #[track_caller]
            pub fn swap(&mut self, a: usize, b: usize) {
                check_index(a.max(b) < self.len(), "swap", a.max(b), self.len());
                self.change(|_| (), |list| list.swap(a, b), move |list, ()| list.swap(a, b));
            }

            /// Adds elements at the end.
            pub fn extend(&mut self, values: impl IntoIterator<Item = T>) {
                self.save(|list| list.len(), |list, len| list.truncate(len));
                self.collection.extend(values);
            }

            /// Keeps only the first `len` elements.
            pub fn truncate(&mut self, len: usize) {
                if self.log.is_none() {
                    self.collection.truncate(len);
                } else if len < self.len() {
                    self.take(
                        |list| list.drain(len..).collect::<Vec<_>>(),
                        |list, end| list.extend(end),
                    );
                }
            }

            /// Removes every element.
            pub fn clear(&mut self) {
                self.truncate(0);
            }

            /// Keeps only the elements that `keep` accepts.
            pub fn retain(&mut self, mut keep: impl FnMut(&T) -> bool) {
                if self.log.is_none() {
                    return self.collection.retain(keep);
                }
                let Some(first) = self.iter().position(|value| !keep(value)) else { return };
                let later = self.iter().skip(first + 1).map(keep);
                let is_kept: Vec<bool> = std::iter::once(false).chain(later).collect();
                let remove = |list: &mut $list<T>| {
                    let end: Vec<T> = list.drain(first..).collect();
                    let (mut kept, mut removed) = (Vec::new(), Vec::new());
                    for (value, &is_kept) in end.into_iter().zip(&is_kept) {
                        if is_kept { kept.push(value) } else { removed.push(value) }
                    }
                    list.extend(kept);
                    (is_kept, removed)
                };
                self.take(remove, move |list, (is_kept, removed)| {
                    let mut ends = [removed, list.drain(first..).collect()].map(Vec::into_iter);
                    list.extend(
                        is_kept.into_iter().filter_map(|is_kept| ends[usize::from(is_kept)].next()),
                    );
                });
            }
        }
    };
}

list_part!(Vec, last_mut);
list_part!(VecDeque, back_mut);
