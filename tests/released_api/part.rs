//! The changes that a `Part` can make, beyond its first ones.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};

use straggler::{Journal, PriorityQueue};

use crate::is;

macro_rules! list {
    ($name:ident, $list:ty, $($end_mut:ident),+) => {
        fn $name(it: &mut Journal<$list>) {
            let mut it = it.part(|it| it);
            is::<Option<&mut u8>>(it.get_mut(0usize));
            $(is::<Option<&mut u8>>(it.$end_mut());)+
            it.swap(0usize, 1usize);
            it.extend([1u8]);
            it.truncate(1usize);
            it.retain(|_: &u8| true);
            it.clear();
        }
    };
}

list!(vec, Vec<u8>, last_mut);
list!(deque, VecDeque<u8>, front_mut, back_mut);

macro_rules! map {
    ($name:ident, $map:ty) => {
        fn $name(it: &mut Journal<$map>) {
            let mut it = it.part(|it| it);
            is::<Option<&mut u8>>(it.get_mut("borrowed"));
            is::<Option<u8>>(it.remove("borrowed"));
            it.extend([(String::new(), 1u8)]);
            it.retain(|_: &String, _: &u8| true);
            it.clear();
        }
    };
}

map!(sorted_map, BTreeMap<String, u8>);
map!(hashed_map, HashMap<String, u8>);

macro_rules! set {
    ($name:ident, $set:ty $(, $pop:ident)*) => {
        fn $name(it: &mut Journal<$set>) {
            let mut it = it.part(|it| it);
            is::<(bool, bool)>((it.insert(String::new()), it.remove("borrowed")));
            $(is::<Option<String>>(it.$pop());)*
            it.extend([String::new()]);
            it.retain(|_: &String| true);
            it.clear();
        }
    };
}

set!(sorted_set, BTreeSet<String>, pop_first, pop_last);
set!(hashed_set, HashSet<String>);

fn priority_queue(it: &mut Journal<PriorityQueue<u8, String>>) {
    let mut it = it.part(|it| it);
    it.push(1u8, String::new());
    it.retain(|_: &u8, _: &String| true);
    is::<Option<(u8, String)>>(it.pop());
}
