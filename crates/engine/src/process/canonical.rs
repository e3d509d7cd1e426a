//! Writes postcard's encoding, with the entries of hash maps and sets sorted, so that equal values have equal bytes.

use std::any::type_name;

use postcard::Error;
use serde::ser::{self, Serialize, Serializer};

use crate::encoding::Appender;

type Written = Result<(), Error>;

/// Appends to these bytes.
pub(super) struct Canonical<'a>(pub &'a mut Vec<u8>);

/// Serde does not tell a set from a list, but it does pass on the collection's type.
#[inline]
fn is_hashed<Collection>() -> bool {
    let name = type_name::<Collection>();
    name.starts_with("&std::collections::hash") || name.starts_with("&hashbrown::")
}

impl Canonical<'_> {
    #[inline(always)]
    fn put<T: Serialize + ?Sized>(&mut self, value: &T) -> Written {
        value.serialize(Canonical(self.0))
    }

    /// Postcard's own goes by way of a buffer, and a copy of unknown length.
    #[inline(always)]
    fn put_varint(self, mut value: u64) -> Written {
        while value >= 0x80 {
            self.0.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.0.push(value as u8);
        Ok(())
    }

    /// Writes a length, or the number of a variant, which parts will follow.
    #[inline]
    fn after(mut self, number: Option<usize>) -> Result<Self, Error> {
        self.put(&(number.ok_or(Error::SerializeSeqLengthUnknown)? as u64)).map(|()| self)
    }

    #[inline]
    fn collect(self, mut items: impl Iterator<Item: Serialize>, is_hashed: bool) -> Written {
        let (len, most) = items.size_hint();
        let mut this = self.after(most.filter(|&most| most == len))?;
        if !is_hashed {
            return items.try_for_each(|item| this.put(&item));
        }
        let encode = |item| {
            let mut bytes = Vec::new();
            Canonical(&mut bytes).put(&item).map(|()| bytes)
        };
        this.put_sorted(items.map(encode).collect::<Result<_, _>>()?);
        Ok(())
    }

    fn put_sorted(&mut self, mut entries: Vec<Vec<u8>>) {
        entries.sort_unstable();
        self.0.extend(entries.into_iter().flatten());
    }
}

macro_rules! leaves {
    ($($method:ident($($argument:ident: $type:ty),*))*) => {$(
        #[inline]
        fn $method(self, $($argument: $type),*) -> Written {
            postcard::Serializer { output: Appender(self.0) }.$method($($argument),*)
        }
    )*};
}

macro_rules! openings {
    ($($method:ident($($argument:tt: $type:ty),*) $(after $number:expr)?;)*) => {$(
        #[inline]
        fn $method(self, $($argument: $type),*) -> Result<Self, Error> {
            Ok(self)$(.and_then(|this| this.after($number)))?
        }
    )*};
}

type Name = &'static str;

impl Serializer for Canonical<'_> {
    type Ok = ();
    type Error = Error;
    type SerializeSeq = Self;
    type SerializeTuple = Self;
    type SerializeTupleStruct = Self;
    type SerializeTupleVariant = Self;
    type SerializeMap = Self;
    type SerializeStruct = Self;
    type SerializeStructVariant = Self;

    leaves! {
        serialize_u8(value: u8) serialize_u16(value: u16) serialize_u128(value: u128)
        serialize_i8(value: i8) serialize_i16(value: i16) serialize_i32(value: i32)
        serialize_i64(value: i64) serialize_i128(value: i128)
        serialize_f32(value: f32) serialize_f64(value: f64) serialize_bool(value: bool)
        serialize_char(value: char) serialize_str(value: &str) serialize_bytes(value: &[u8])
        serialize_none() serialize_unit() serialize_unit_struct(name: Name)
    }

    #[inline]
    fn serialize_u32(self, value: u32) -> Written {
        self.put_varint(value.into())
    }

    #[inline]
    fn serialize_u64(self, value: u64) -> Written {
        self.put_varint(value)
    }

    #[inline]
    fn serialize_unit_variant(self, _: Name, index: u32, _: Name) -> Written {
        self.put_varint(index.into())
    }

    openings! {
        serialize_seq(len: Option<usize>) after len;
        serialize_map(len: Option<usize>) after len;
        serialize_tuple(_: usize);
        serialize_tuple_struct(_: Name, _: usize);
        serialize_struct(_: Name, _: usize);
        serialize_tuple_variant(_: Name, index: u32, _: Name, _: usize) after Some(index as usize);
        serialize_struct_variant(_: Name, index: u32, _: Name, _: usize) after Some(index as usize);
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Written {
        self.after(Some(1))?.put(value)
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: Name, value: &T) -> Written {
        value.serialize(self)
    }

    #[inline]
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: Name,
        index: u32,
        _: Name,
        value: &T,
    ) -> Written {
        self.after(Some(index as usize))?.put(value)
    }

    #[inline]
    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, items: I) -> Written {
        self.collect(items.into_iter(), is_hashed::<I>())
    }

    #[inline]
    fn collect_map<K: Serialize, V: Serialize, I: IntoIterator<Item = (K, V)>>(
        self,
        entries: I,
    ) -> Written {
        self.collect(entries.into_iter(), is_hashed::<I>())
    }

    fn is_human_readable(&self) -> bool {
        false
    }
}

macro_rules! parts {
    ($($compound:ident: $($method:ident($($name:ty)?))+;)*) => {$(
        impl ser::$compound for Canonical<'_> {
            type Ok = ();
            type Error = Error;

            $(#[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $(_: $name,)? value: &T) -> Written {
                self.put(value)
            })+

            #[inline]
            fn end(self) -> Written {
                Ok(())
            }
        }
    )*};
}

parts! {
    SerializeSeq: serialize_element();
    SerializeTuple: serialize_element();
    SerializeTupleStruct: serialize_field();
    SerializeTupleVariant: serialize_field();
    SerializeMap: serialize_key() serialize_value();
    SerializeStruct: serialize_field(Name);
    SerializeStructVariant: serialize_field(Name);
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};

    use serde::Serialize;

    use super::Canonical;

    fn bytes(value: &impl Serialize) -> Vec<u8> {
        let mut bytes = Vec::new();
        value.serialize(Canonical(&mut bytes)).unwrap();
        bytes
    }

    #[derive(Serialize)]
    enum Shape {
        Unit,
        Newtype(Option<i128>),
        Tuple(char, f32, [u16; 2]),
        Struct { list: VecDeque<String>, map: BTreeMap<i32, ()>, address: std::net::Ipv4Addr },
    }

    #[test]
    fn what_has_an_order_is_written_as_postcard_writes_it() {
        let (list, map) = (["b".into(), "a".repeat(300)].into(), [(-1, ()), (0, ())].into());
        let shapes = vec![
            Shape::Struct { list, map, address: std::net::Ipv4Addr::LOCALHOST },
            Shape::Tuple('é', 0.5, [300, 1]),
            Shape::Newtype(Some(-1 << 100)),
            Shape::Newtype(None),
            Shape::Unit,
        ];
        assert_eq!(bytes(&shapes), postcard::to_stdvec(&shapes).unwrap());
    }

    #[test]
    fn equal_hash_collections_have_equal_bytes_at_any_depth() {
        let make = || vec![Some(HashMap::<_, _>::from_iter((0..40).map(|n| (n, set_up_to(n)))))];
        fn set_up_to(len: u32) -> HashSet<u32> {
            (0..len).collect()
        }
        assert_eq!(bytes(&make()), bytes(&make()));
        assert_eq!(postcard::from_bytes(&bytes(&make())), Ok(make()));
    }
}
