//! A list that grows without moving what it holds. Doubling a million rows would stall the check that asked for it.

use std::ops::{Index, IndexMut};

const PAGE: usize = 4096;

#[derive(Clone, Debug)]
pub(super) struct Paged<T> {
    /// All but the last are full.
    pages: Vec<Vec<T>>,
}

impl<T> Default for Paged<T> {
    fn default() -> Self {
        Self { pages: Vec::new() }
    }
}

impl<T> Paged<T> {
    pub(super) fn len(&self) -> usize {
        self.pages.last().map_or(0, |last| (self.pages.len() - 1) * PAGE + last.len())
    }

    pub(super) fn push(&mut self, item: T) {
        match self.pages.last_mut() {
            Some(last) if last.len() < PAGE => last.push(item),
            // Most tables stay small, so only the first page starts small.
            last => {
                let mut page = Vec::with_capacity(if last.is_some() { PAGE } else { 1 });
                page.push(item);
                self.pages.push(page);
            }
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        self.pages.iter().flatten()
    }
}

impl<T> Index<usize> for Paged<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        &self.pages[index / PAGE][index % PAGE]
    }
}

impl<T> IndexMut<usize> for Paged<T> {
    #[inline]
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.pages[index / PAGE][index % PAGE]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_keep_their_places_across_pages() {
        let mut list = Paged::default();
        for item in 0..2 * PAGE + 1 {
            assert_eq!(list.len(), item);
            list.push(item);
        }
        assert!(list.iter().enumerate().all(|(index, &item)| index == item && list[index] == item));
    }
}
